"""The opening of EVALUATION.md: what to look at first."""

from collections.abc import Iterable, Iterator, Sequence

from skilltrial.api import Row, SkillResults, TriggerRow, wording
from skilltrial_reporter_evaluation.markdown import text
from skilltrial_reporter_evaluation.units import Unit, cautions, collisions, lift_of

_SHOWN = 10
_Found = Iterable[tuple[str, str]]


def attention(skills: Sequence[SkillResults], units: Sequence[Unit]) -> list[str]:
    """Blocks of Markdown, the gravest kind first. Each kind finds (statement, model) pairs."""
    kinds: dict[str, _Found] = {
        "Results that cannot be read": (
            (f"{_skill(s.home.skill)}: {text(p.text)}", "") for s in skills for p in s.problems
        ),
        "Regressed since the previous run": (
            (_case(unit, c.after), unit.model)
            for unit in units
            for c in unit.changes
            if c.regressed
        ),
        "Not one whole run": (
            (f"{_skill(u.name)}: {words}", u.model) for u in units for _, words in cautions(u)
        ),
        "Lift": _lifts(units),
        "Errors, so not measured": _with_status(units, "error"),
        "Failing": _with_status(units, "fail"),
        "Triggers taken by another skill": (
            (f"{_skill(other)} fired on queries meant for {_skill(name)}", model)
            for name, other, model, _, _ in collisions(units)
        ),
        "Flaky": (
            (_case(u, row), u.model)
            for u in units
            for row in u.rows
            if len({*row.sample, *row.verdicts}) > 1
        ),
        "Assertions that the judge finds weak": (
            (f'{_case(unit, row)}: "{text(r.assertion, 120)}": {text(r.reason, 200)}', unit.model)
            for unit in units
            for row in unit.rows
            for r in row.notes.feedback or ()
        ),
        "Skipped": _with_status(units, "skipped"),
        "No results yet": (
            (_skill(s.home.skill), "") for s in skills if not s.file and not s.problems
        ),
    }
    blocks = [block for title, found in kinds.items() for block in _section(title, found)]
    return ["## Needs attention", *(blocks or ["Nothing: every measured case passes."])]


def _section(title: str, found: _Found) -> list[str]:
    """What goes wrong on the most models comes first."""
    models: dict[str, list[str]] = {}
    for statement, model in found:
        models.setdefault(statement, []).extend([model] if model else [])
    lines = []
    for statement, keys in sorted(models.items(), key=lambda item: -len(item[1]))[:_SHOWN]:
        where = text(", ".join(keys)) if len(keys) < 3 else wording.counted(len(keys), "model")
        lines.append(f"- {statement} ({where})" if keys else f"- {statement}")
    if len(models) > _SHOWN:
        lines.append(f"- and {len(models) - _SHOWN:,} more")
    return [f"**{title}**", "\n".join(lines)] if lines else []


def _skill(name: str) -> str:
    return f"**{text(name)}**"


def _case(unit: Unit, row: Row) -> str:
    tag = f" {text(unit.suite_tag(row))}".rstrip()
    if isinstance(row, TriggerRow):
        wanted = "should fire" if row.should_trigger else "should not fire"
        return f'{_skill(unit.name)} {wanted} on "{text(row.query, 120)}"{tag}'
    return f"{_skill(unit.name)} eval {text(row.id, 120)}{tag}"


def _with_status(units: Sequence[Unit], status: str) -> Iterator[tuple[str, str]]:
    for unit in units:
        for case in unit.cases:
            if case.row and case.row.status == status:
                obvious = status == "fail" and unit.tier == "triggers"
                why = "" if obvious else f", {text(wording.reasons(case)[0][0], 120)}"
                yield _case(unit, case.row) + why, unit.model


def _lifts(units: Sequence[Unit]) -> Iterator[tuple[str, str]]:
    for unit in units:
        for old_skill, other in ((False, "no skill"), (True, "its older version")):
            gain = lift_of([unit], old_skill=old_skill)
            if gain and gain.paired.verdict == "hurts":
                size = wording.difference(gain.paired)
                yield f"{_skill(unit.name)} does worse than {other}: {size}", unit.model
            if left := unit.unpaired(old_skill=old_skill):
                cases = wording.counted(left, "case")
                why = "one arm has an error, or no result of the latest version"
                yield (
                    f"{_skill(unit.name)} leaves {cases} out of its lift over {other}: {why}",
                    unit.model,
                )
            if gain and gain.never_loaded:
                yield f"{_skill(unit.name)} was never loaded in its own evals", unit.model

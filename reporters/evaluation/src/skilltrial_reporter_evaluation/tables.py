"""The tables of EVALUATION.md."""

from collections.abc import Iterator, Sequence
from typing import Any

from skilltrial.api import (
    CaseOutcome,
    EvalRow,
    ProblemError,
    Project,
    Provider,
    Row,
    Tier,
    TriggerRow,
    lift,
    wording,
)
from skilltrial_reporter_evaluation.markdown import (
    UNMEASURABLE,
    UNMEASURED,
    lift_cells,
    score_cells,
    table,
    text,
)
from skilltrial_reporter_evaluation.rollup import summarise
from skilltrial_reporter_evaluation.units import (
    Unit,
    by_model,
    change_of,
    collisions,
    lift_of,
    score_of,
)

_COSTS = {
    "triggers": ["Avg run", "Input tokens", "Est. input cost"],
    "evals": [
        *("Avg run", "Input tokens", "Est. input cost"),
        *("Measured in/out", "Cache rd/wr", "Measured cost"),
    ],
}
_RESULTS = {"pass": "PASS", "fail": "**FAIL**", "error": "**ERROR**", "skipped": "SKIP"}


class Tables:
    """It needs the project only to know which providers can count tokens."""

    def __init__(self, project: Project) -> None:
        self._project = project

    def scores(self, units: Sequence[Unit], tier: Tier) -> Iterator[str]:
        """One row for each model. Evals get a table of scores and one of costs."""
        models = by_model(units, tier).values()
        header = ["Model", "Passed", "Pass rate (95% interval)", "Change"]
        rows = [[_model(group[0]), *_score(group)] for group in models]
        # The costs are slow to add up, and a caller that takes only the scores skips them.
        costs = (self._costs(group[0], summarise(group)) for group in models)
        if tier == "triggers":
            yield table(header + _COSTS[tier], map(list.__add__, rows, costs))
            return
        for old_skill, title in ((False, "Lift"), (True, "Lift over the old skill")):
            gains = [lift_of(group, old_skill=old_skill) for group in models]
            if any(gains) or not old_skill:
                header += [f"{title} (95% interval)", "Verdict"]
                rows = [row + lift_cells(gain) for row, gain in zip(rows, gains, strict=True)]
        spent = (
            [_model(group[0]), *cells, _added(group)]
            for group, cells in zip(models, costs, strict=True)
        )
        yield table(header, rows)
        yield table(["Model", *_COSTS[tier], "Added per case"], spent)

    def cases(self, units: Sequence[Unit], tier: Tier) -> list[str]:
        """One skill's cases, a row for each model, and below them why any did not pass."""
        by_case: dict[tuple[object, str], list[tuple[Unit, CaseOutcome]]] = {}
        for unit in (unit for unit in units if unit.tier == tier):
            for case in unit.cases:
                by_case.setdefault((case.suite.path, case.case.id), []).append((unit, case))
        cells = {id(row): found for u in units if u.tier == tier for row, found in self._rows(u)}
        rows, causes = [], []
        for measured in by_case.values():
            for number, (unit, case) in enumerate(measured):
                tag = f" {text(unit.suite_tag(case.row))}".rstrip() if case.row else ""
                name = _case_name(case.row) + tag if case.row else ""
                rows.append(["" if number else name, _model(unit), *cells[id(case.row)]])
                if case.row and case.row.status and (tier == "evals" or case.status != "fail"):
                    causes += [
                        f"- {text(case.case.id, 120)}{tag} on {text(unit.model)}: "
                        + text(statement, 200)
                        + (f" — {text(evidence, 200)}" if evidence else "")
                        for statement, evidence in wording.reasons(case)
                    ]
        own = ["Fired", "Change"] if tier == "triggers" else ["Assertions", "Change", "Lift"]
        return [table(["Case", "Model", "Result", *own, *_COSTS[tier]], rows), "\n".join(causes)]

    def _rows(self, unit: Unit) -> Iterator[tuple[Row, list[str]]]:
        before = {id(change.after): change.before for change in unit.changes}
        gains = {id(row): lift([(row, twin)]) for row, twin in unit.twins()}
        for row in unit.rows:
            result = _RESULTS.get(row.status or "", UNMEASURED)
            now, then = _share(row), _share(before[id(row)], row) if id(row) in before else None
            change = UNMEASURED if now is None or then is None else wording.points(now - then)
            # What a second try gave is no change, here as in the rates.
            change = "rerun" if row.notes.sample else change
            if isinstance(row, TriggerRow):
                others = sorted((row.notes.fired_instead or {}).items())
                fired = f"{row.hits or 0}/{row.runs}" if row.runs else UNMEASURED
                own = [fired + "".join(f"; {text(name)} {n}" for name, n in others), change]
            else:
                counts, gain = row.summary, gains.get(id(row))
                if row.verdicts and (made := len(row.verdicts) + (row.notes.errors or 0)) > 1:
                    result += f" ({sum(row.verdicts)}/{made} repeats)"
                graded = f"{counts.passed}/{counts.total}" if counts else UNMEASURED
                lifted = wording.points(gain.paired.difference.value) if gain else UNMEASURED
                own = [graded, change, lifted]
            yield row, [result, *own, *self._costs(unit, _cost_figures(row))]

    def _costs(self, unit: Unit, figures: dict[str, Any]) -> list[str]:
        seconds, estimate = figures.get("avg_run_seconds"), figures.get("estimate", {})
        uncounted = UNMEASURED if estimate or self._counts(unit.entry.provider) else UNMEASURABLE
        priced = unit.entry.pricing and unit.entry.pricing.input_per_mtok is not None
        cells = [
            UNMEASURED if seconds is None else f"{seconds:.1f}s",
            _tokens(estimate, uncounted, "input_tokens"),
            _money(estimate.get("input_cost_usd"), uncounted if priced else UNMEASURABLE),
        ]
        if unit.tier == "triggers":
            return cells
        # A run that finished and left no figure ran on an agent that cannot report it.
        absent = UNMEASURABLE if figures.get("passed") or _failed(figures) else UNMEASURED
        measured = figures.get("measured", {})
        return [
            *cells,
            _tokens(measured, absent, "input_tokens", "output_tokens"),
            _tokens(measured, absent, "cache_read_input_tokens", "cache_creation_input_tokens"),
            _money(measured.get("cost_usd"), absent),
        ]

    def _counts(self, provider: str) -> bool:
        try:
            kind = type(self._project.plugins.provider(provider))
        except ProblemError:
            return False
        return kind.count_tokens is not Provider.count_tokens


def collision_table(units: Sequence[Unit]) -> list[str]:
    rows = [[*map(text, found[:3]), *map(str, found[3:])] for found in collisions(units)]
    header = ["Queries meant for", "Fired instead", "Model", "Runs", "Queries"]
    return ["### Triggers taken by another skill", table(header, rows)] if rows else []


def _cost_figures(row: Row) -> dict[str, Any]:
    """One row's figures, under the keys that the rollup has for several."""
    parts = {"estimate": row.estimate, "measured": getattr(row, "measured", None)}
    known = {name: part.to_data() for name, part in parts.items() if part}
    return {"passed": row.passed, "avg_run_seconds": row.seconds, **known}


def _failed(figures: dict[str, Any]) -> bool:
    """For a row, `passed` is a verdict; for a rollup, a count beside `failed`."""
    return figures.get("passed") is False or bool(figures.get("failed"))


def _model(unit: Unit) -> str:
    return text(unit.model)


def _case_name(row: Row) -> str:
    if isinstance(row, TriggerRow):
        return f"{text(row.query, 200)} (expected: {'yes' if row.should_trigger else 'no'})"
    return text(row.id) + (f" — {text(row.name)}" if row.name and row.name != row.id else "")


def _score(units: Sequence[Unit]) -> list[str]:
    change = change_of(units)
    moved = wording.points(change.difference.value) if change else UNMEASURED
    return [*score_cells(score_of(units)), moved]


def _share(row: Row, current: Row | None = None) -> float | None:
    """The share of assertions that passed, or of trigger runs that did as is now expected."""
    if isinstance(row, EvalRow):
        return row.summary.pass_rate if row.summary else None
    wanted = current.should_trigger if isinstance(current, TriggerRow) else row.should_trigger
    fired = (row.hits or 0) / row.runs if row.runs else None
    return fired if wanted or fired is None else 1 - fired


def _added(units: Sequence[Unit]) -> str:
    gain = lift_of(units)
    return (gain and wording.added(gain)) or UNMEASURED


def _tokens(figures: dict[str, Any], absent: str, *names: str) -> str:
    counts = [absent if figures.get(name) is None else f"{figures[name]:,}" for name in names]
    return absent if set(counts) == {absent} else " / ".join(counts)


def _money(amount: float | None, absent: str) -> str:
    return absent if amount is None else wording.dollars(amount)

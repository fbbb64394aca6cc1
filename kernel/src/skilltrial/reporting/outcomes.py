"""Cases with their verdicts and trials, in one shape whether a sweep just ran or not."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from skilltrial.model.suite import Arm, EvalCase, Suite, Tier, TriggerCase, Turn
from skilltrial.reporting.report import Report, SkillResults
from skilltrial.results.blank_rows import blank_row, broken_row
from skilltrial.results.events import CaseOutcome, SweepOutcome
from skilltrial.results.model import Entry, EvalEntry, Row, TriggerRow
from skilltrial.results.pairing import twins


def outcome_of(report: Report) -> SweepOutcome:
    """The sweep that just ended, else the selected skills' stored results as if one had.

    Each case has its trials, if their run folder is here. Deleted cases are left out.
    """
    outcome = report.sweep
    if outcome is None:
        files = [(skill, skill.file) for skill in report.skills if skill.selected and skill.file]
        entries = [(skill, *entry) for skill, file in files for entry in file.entries()]
        cases = [c for entry in entries for c in stored_cases(*entry[:3], deleted=False)]
        caveats = {e.skilltrial.caveat for *_, e in entries if e.skilltrial and e.skilltrial.caveat}
        outcome = SweepOutcome(0, cases, caveats=sorted(caveats))
    ordered = sorted(
        outcome.cases,
        key=lambda c: (c.suite.bundle, c.suite.name, c.model, c.suite.tier == "evals"),
    )
    return replace(outcome, cases=[_with_trials(report, case) for case in ordered])


def _with_trials(report: Report, case: CaseOutcome) -> CaseOutcome:
    """The case with its trials, unless its row came with a pull and they gave another verdict."""
    if case.trials or case.row is None:
        return case
    trials = report.trials(case.model, case.row, case.arm)
    statuses = {trial.record.result.status for trial in trials}
    agree = case.status in statuses and not (case.status == "pass" and "fail" in statuses)
    return replace(case, trials=trials) if agree or isinstance(case.row, TriggerRow) else case


def by_skill(outcome: SweepOutcome) -> list[tuple[str, str, SweepOutcome]]:
    """(skill, model, their part of the outcome), sorted. A shared name becomes `bundle/skill`."""
    groups: dict[tuple[str, str, str], list[CaseOutcome]] = {}
    for case in outcome.cases:
        groups.setdefault((case.suite.bundle, case.suite.name, case.model), []).append(case)
    names = Counter(name for _, name in {key[:2] for key in groups})
    return [
        (f"{bundle}/{name}" if names[name] > 1 else name, model, replace(outcome, cases=cases))
        for (bundle, name, model), cases in sorted(groups.items())
    ]


def stored_cases(
    skill: SkillResults, model: str, tier: Tier, *, deleted: bool = True
) -> Iterator[CaseOutcome]:
    """An entry's rows, each followed by its twins in the other arms.

    A row whose case is no longer in its suite gets a stand-in case, which has no line or prompt.
    With `deleted` off it is left out, unless one of the skill's suites cannot be read, and a case
    that is now skipped or broken is given as such.
    """
    entry = skill.file.entry(model, tier) if skill.file else None
    if entry is None:
        return
    suites = skill.home.of_tier(tier)
    authored: dict[int, tuple[Suite, TriggerCase | EvalCase]] = {}
    for suite in suites:
        own = skill.home.rows_of(suite, _rows(entry))
        authored |= {id(own[case.id]): (suite, case) for case in suite.cases if case.id in own}
    arms: dict[Arm, dict[int, Row]] = {"with_skill": {id(row): row for row in entry.results}}
    if isinstance(entry, EvalEntry):
        arms["without_skill"] = {id(row): twin for row, twin in twins(entry)}
        arms["old_skill"] = {id(row): twin for row, twin in twins(entry, old_skill=True)}
    keeps_all = deleted or any(suite.broken for suite in skill.home.suites)
    for row in (row for row in entry.results if keeps_all or id(row) in authored):
        suite, case = authored.get(id(row)) or ((suites or skill.home.suites)[0], _stand_in(row))
        if not deleted and (case.skip or case.error) and row.status in ("pass", "fail"):
            # The verdict is from before the case was marked or broken, and a sweep would drop it.
            unrun = (
                broken_row(case, case.error)
                if case.error
                else blank_row(case, "with_skill", skipped=case.skip)
            )
            yield _outcome(suite, case, model, "with_skill", unrun)
            continue
        for arm, rows in arms.items():
            if found := rows.get(id(row)):
                yield _outcome(suite, case, model, arm, found)


def _outcome(
    suite: Suite, case: TriggerCase | EvalCase, model: str, arm: Arm, row: Row
) -> CaseOutcome:
    counted = "" if row.status else "its tokens were counted, but it was not run"
    detail, status = row.error or row.notes.skipped or counted, row.status or "skipped"
    return CaseOutcome(suite, case, model, arm, status, row, detail, cached=True, variant=arm)


def _rows(entry: Entry) -> list[Row]:
    return list(entry.results)


def _stand_in(row: Row) -> TriggerCase | EvalCase:
    if isinstance(row, TriggerRow):
        return TriggerCase(query=row.query, should_trigger=row.should_trigger)
    return EvalCase(id=row.id, name=row.name, turns=(Turn(prompt=""),))

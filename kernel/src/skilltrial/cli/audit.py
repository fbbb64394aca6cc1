"""Finding cases that cannot tell a good skill from none."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from skilltrial.base.problems import ProblemError
from skilltrial.measuring.measure import measure
from skilltrial.model.suite import EvalCase, Suite, TriggerCase
from skilltrial.model.variant import Variant
from skilltrial.planning.entries import suites_to_run
from skilltrial.project.project import Project
from skilltrial.project.selection import selected_cases
from skilltrial.reporting.report import Report
from skilltrial.results.model import EvalEntry
from skilltrial.results.pairing import twins
from skilltrial.results.scores import lift

UNMEASURED = "not-audited"
# An audit asks no model and spends nothing, whatever config says of sweeps.
_IDLE = {"judge": False, "repeats": 1, "executor": "local", "max_cost": None, "dry_run": False}


@dataclass(frozen=True)
class Finding:
    rule: str
    suite: Suite
    case: TriggerCase | EvalCase | None
    message: str
    remedy: str


def audit(project: Project) -> list[Finding]:
    suites = suites_to_run(project)
    found = [
        *_one_sided(suites),
        *_passing_untouched(project, suites),
        *_in_both_arms(project, suites),
    ]
    return sorted(found, key=lambda f: (f.suite.path, (f.case and f.case.line) or 0))


def _one_sided(suites: Sequence[Suite]) -> Iterator[Finding]:
    for suite in suites:
        sides = {case.should_trigger for case in suite.cases if isinstance(case, TriggerCase)}
        if sides == {True}:
            cause = "every query should trigger, so a skill that always fires would pass"
            yield Finding("one-polarity", suite, None, cause, "Add near misses that should not.")
        elif sides == {False}:
            cause = "no query should trigger, so a skill that never fires would pass"
            yield Finding("one-polarity", suite, None, cause, "Add queries that should.")


def _passing_untouched(project: Project, suites: Sequence[Suite]) -> Iterator[Finding]:
    def judged(case: EvalCase) -> list[bool]:
        return [project.plugins.assertion(spec.type).judged for spec in case.assertions]

    evals = (c for s in suites for c in selected_cases(project, s) if isinstance(c, EvalCase))
    wanted = [case for case in evals if case.error or not (case.skip or all(judged(case)))]
    found = measure(project, [Variant("untouched")], wanted, settings=_IDLE, work="none")
    if found.interrupted:
        raise KeyboardInterrupt
    for outcome in found.cases:
        suite, case = outcome.suite, outcome.case
        if outcome.status == "error":
            yield Finding(UNMEASURED, suite, case, f"it could not be tried: {outcome.detail}", "")
        elif outcome.status == "pass" and isinstance(case, EvalCase):
            cause = "its deterministic checks all pass when the agent does nothing"
            cause += ", so only the judge can fail it" if any(judged(case)) else ""
            remedy = "Add a check of something that the task must change."
            yield Finding("passes-untouched", suite, case, cause, remedy)


def _in_both_arms(project: Project, suites: Sequence[Suite]) -> Iterator[Finding]:
    report = Report(project)
    chosen = {(suite.path, case.id) for suite in suites for case in selected_cases(project, suite)}
    for skill in (skill for skill in report.skills if skill.selected):
        if skill.problems:
            raise ProblemError(*skill.problems)
        for model, tier, entry in skill.file.entries() if skill.file else ():
            if not isinstance(entry, EvalEntry):
                continue
            # A pass without the judge does not show that the judge would pass both arms.
            others = {
                id(row): (row, other) for row, other in twins(entry) if not row.notes.unjudged
            }
            for state in report.cases(skill, model, tier):
                both = lift([others[id(state.row)]]) if id(state.row) in others else None
                wanted = state.state == "fresh" and (state.suite.path, state.case.id) in chosen
                if wanted and both and both.with_rate == both.without_rate == 1:
                    cause = f"it passes with and without the skill on {model}"
                    remedy = "Check something that only the skill teaches."
                    yield Finding("passes-in-both-arms", state.suite, state.case, cause, remedy)

"""Finding cases that cannot tell a good skill from none."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from skilltrial.base.problems import ProblemError
from skilltrial.model.suite import EvalCase, Suite, TriggerCase
from skilltrial.model.trial import Target, Trial
from skilltrial.planning.harness_choice import suite_options
from skilltrial.planning.inputs import EvalInputs
from skilltrial.planning.planner import Planner, suites_to_run
from skilltrial.planning.preview import default_jobs
from skilltrial.project.project import Project
from skilltrial.project.selection import selected_cases
from skilltrial.reporting.report import Report
from skilltrial.results.model import EvalEntry
from skilltrial.results.scores import lift, twins
from skilltrial.sweep.sweep import open_host
from skilltrial.trial.runner import TrialRun

UNMEASURED = "not-audited"
_NO_AGENT = Target(key="", provider=None, model=None, harness="")
_SECONDS = 600.0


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
    planner, wanted = Planner(project), []
    for suite in suites:
        for case in selected_cases(project, suite):
            if not isinstance(case, EvalCase) or case.skip or case.error:
                continue
            judged = [project.plugins.assertion(spec.type).judged for spec in case.assertions]
            try:
                if not all(judged):
                    wanted.append((suite, case, any(judged), _idle_trial(planner, suite, case)))
            except ProblemError as error:
                yield Finding(UNMEASURED, suite, case, error.problems[0].text, "")
    trials = [trial for *_, trial in wanted]
    if not trials:
        return
    with open_host(planner, trials, {}) as host, ThreadPoolExecutor(default_jobs()) as pool:
        services = host._services
        for trial in trials:
            services.sandboxes.choose(trial)
        runs = [TrialRun(services, trial, host.new_folder()) for trial in trials]
        try:
            results = list(pool.map(TrialRun.untouched, runs))
        finally:
            host.cancel()
    for (suite, case, has_judge, _), result in zip(wanted, results, strict=True):
        if result.error:
            yield Finding(UNMEASURED, suite, case, f"it could not be tried: {result.error}", "")
        elif result.status == "pass":
            cause = "its deterministic checks all pass when the agent does nothing"
            cause += ", so only the judge can fail it" if has_judge else ""
            remedy = "Add a check of something that the task must change."
            yield Finding("passes-untouched", suite, case, cause, remedy)


def _idle_trial(planner: Planner, suite: Suite, case: EvalCase) -> Trial:
    inputs, sandbox = (
        EvalInputs.of(planner.hasher, suite, case),
        planner.project.settings_for(suite).sandbox,
    )
    return Trial(
        id=case.id,
        skill=suite.name,
        tier="evals",
        target=_NO_AGENT,
        case=inputs.case,
        resources=inputs.resources,
        judges=(None,) * len(case.stages),
        timeout=_SECONDS,
        sandbox=sandbox,
        sandbox_options=suite_options(planner.project, suite, "sandbox", sandbox)
        if sandbox
        else {},
    )


def _in_both_arms(project: Project, suites: Sequence[Suite]) -> Iterator[Finding]:
    report = Report(project)
    chosen = {(suite.path, case.id) for suite in suites for case in selected_cases(project, suite)}
    for skill in (skill for skill in report.skills if skill.selected):
        if skill.problems:
            raise ProblemError(*skill.problems)
        for model, tier, entry in skill.file.entries() if skill.file else ():
            if not isinstance(entry, EvalEntry):
                continue
            others = {id(row): (row, other) for row, other in twins(entry)}
            for state in report.cases(skill, model, tier):
                both = lift([others[id(state.row)]]) if id(state.row) in others else None
                wanted = state.state == "fresh" and (state.suite.path, state.case.id) in chosen
                if wanted and both and both.with_rate == both.without_rate == 1:
                    cause = f"it passes with and without the skill on {model}"
                    remedy = "Check something that only the skill teaches."
                    yield Finding("passes-in-both-arms", state.suite, state.case, cause, remedy)

"""Refusing, with no agent and no key, the config that a sweep would refuse."""

from skilltrial.base.problems import ProblemError
from skilltrial.model.suite import Suite
from skilltrial.planning.builder import CaseBuilder
from skilltrial.planning.harness_choice import NO_ADDRESS
from skilltrial.project.project import Project
from skilltrial.project.selection import selected_suites
from skilltrial.project.store import ResultsStore


def refuse_bad_config(project: Project) -> None:
    """Raises ProblemError for a name in config that no installed plugin or model answers to.

    What a suite itself sets is left to `run`, as is a provider that has no address on this machine.
    """
    suites = [suite for suite in selected_suites(project) if not suite.broken]
    builder = CaseBuilder(project)
    for suite in suites or [Suite(project.root, "", "evals", None)]:
        try:
            _resolve_names(builder, suite)
        except ProblemError as error:
            fault = error.problems[0]
            if fault.rule != NO_ADDRESS and fault.path != suite.path:
                raise


def _resolve_names(builder: CaseBuilder, suite: Suite) -> None:
    project, settings = builder.project, builder.project.settings_for(suite)

    def is_configured(key: str) -> bool:
        return project.origin(key, suite) in ("flag", "variable", "config")

    for kind in filter(is_configured, ("sandbox", "executor")):
        try:
            project.plugins.registry.load(kind, getattr(settings, kind))
        except ProblemError as error:
            raise ProblemError(project.blame(kind, error.problems[0], suite)) from None
    if is_configured("sandbox"):
        builder.refuse_open_sandbox(suite)
    if is_configured("results_format"):
        ResultsStore(project).extension()
    if is_configured("models") or is_configured("harnesses"):
        builder.targets.for_suite(suite)
    if is_configured("judge_model"):
        builder.targets.judge(suite, None, None)

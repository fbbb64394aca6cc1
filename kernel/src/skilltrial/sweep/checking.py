"""Tier 0 as a sweep: the findings, and the exit code that they give."""

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.project.checks import check
from skilltrial.project.project import Project
from skilltrial.project.selection import refuse_unmatched, selected_skills, selected_suites
from skilltrial.results.events import ChecksFinished, SweepOutcome
from skilltrial.sweep.event_bus import EventBus

_NAMING_SETTINGS = {"models", "harnesses", "judge_model", "sandbox", "executor", "results_format"}


def validate(project: Project, events: EventBus) -> SweepOutcome:
    """The checks alone. Raises ProblemError for config that a sweep would refuse."""
    # Planning is slow to import, and most of the time there is nothing for it to resolve.
    if _NAMING_SETTINGS & project.settings.model_fields_set:
        from skilltrial.planning.config_check import refuse_bad_config

        refuse_bad_config(project)
    return events.conclude(run_checks(project, events))


def run_checks(project: Project, events: EventBus) -> SweepOutcome:
    refuse_unmatched(project)
    settings, skills, suites = project.settings, selected_skills(project), selected_suites(project)
    problems = check(project)
    if not (skills or suites or any(problem.severity == "error" for problem in problems)):
        remedy = "A skill is a folder with a SKILL.md. Name its folder, or pass --root."
        raise ProblemError(Problem(f"no skill or suite is under {project.root}", remedy=remedy))
    events.emit(ChecksFinished(problems, len(skills), len(suites)))
    failed = any(problem.severity == "error" or settings.strict for problem in problems)
    return SweepOutcome(int(failed and not settings.exit_zero), problems=problems)

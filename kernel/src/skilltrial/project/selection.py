"""Which skills, suites and cases the paths and filters choose."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

from skilltrial.base.problems import Problem, ProblemError, suggest
from skilltrial.documents.skill_file import Skill
from skilltrial.model.suite import EvalCase, Suite, TriggerCase
from skilltrial.project.discovery import evals_path, named_paths
from skilltrial.project.project import Project
from skilltrial.project.settings import Settings


def _matches(globs: Sequence[str], *names: str) -> bool:
    return any(name == glob or fnmatchcase(name, glob) for glob in globs for name in names)


def _wanted(project: Project, bundle: str, *names: str) -> bool:
    bundles, skills = project.settings.plugin, project.settings.skill
    return (not bundles or _matches(bundles, bundle)) and (not skills or _matches(skills, *names))


def _covers(paths: Sequence[Path], place: Path) -> bool:
    return any(place.is_relative_to(path) for path in paths)


def selected_suites(project: Project) -> list[Suite]:
    """The suites that the paths, `--evals`, `--bundle` and `--skill` choose, of both tiers."""
    given = evals_path(project)
    chosen = []
    for suite in project.suites:
        if given:
            named = suite.path.is_relative_to(given)
        else:
            places = [suite.path, *([suite.skill.path] if suite.skill else [])]
            named = not project.paths or any(_covers(project.paths, place) for place in places)
        declared = suite.skill.declared_name if suite.skill else ""
        if named and _wanted(project, suite.bundle, suite.name, declared):
            chosen.append(suite)
    return chosen


def runnable_suites(project: Project) -> list[Suite]:
    """The selected suites that a run of this tier takes."""
    settings, named = project.settings, named_paths(project)
    tiers = ("triggers", "evals") if settings.tier == "all" else (settings.tier,)
    return [
        suite
        for suite in selected_suites(project)
        if suite.tier in tiers
        and not (settings.eval and settings.tier == "all" and suite.tier == "triggers")
        and (not suite.on_request or suite.path in named)
    ]


def selected_skills(project: Project) -> list[Skill]:
    """The skills that the paths and filters choose, with or without a suite."""
    with_suites = {s.skill.path for s in selected_suites(project) if s.skill}
    return [
        skill
        for skill in project.skills
        if skill.path in with_suites
        or (
            (not project.paths or _covers(project.paths, skill.path))
            and _wanted(project, project.bundle_of(skill).name, skill.name, skill.declared_name)
        )
    ]


def selected_cases(project: Project, suite: Suite) -> list[TriggerCase | EvalCase]:
    settings = project.settings
    return [c for c in suite.cases if isinstance(c, TriggerCase) or takes_eval(settings, c.id)]


def takes_eval(settings: Settings, name: str) -> bool:
    """Whether the filters on evals let one through."""
    is_named = not settings.eval or _matches(settings.eval, name)
    return is_named and not _matches(settings.exclude_eval, name)


def chosen_suites(project: Project) -> list[Suite]:
    """The suites that a run would take, each with only the cases that it would take.

    They follow the paths, `--bundle`, `--skill` and the settings `eval` and `exclude_eval`, which
    together may leave none. Raises ProblemError for a name that matches nothing.
    """
    refuse_unmatched(project)
    suites = runnable_suites(project)
    narrowed = (replace(suite, cases=tuple(selected_cases(project, suite))) for suite in suites)
    return [suite for suite in narrowed if suite.cases or suite.broken]


def refuse_unmatched(project: Project) -> None:
    """A filter that matches nothing is a mistake, not an empty success."""
    settings = project.settings
    if not (settings.skill or settings.plugin or settings.eval):
        return
    suites = selected_suites(project)
    known = {
        "skill": {*project.index.by_name, *(suite.name for suite in project.suites)},
        "plugin": {project.bundle_of(s).name for s in project.skills} | {s.bundle for s in suites},
        "eval": {case.id for s in suites if s.tier == "evals" for case in s.cases},
    }
    for key, names in known.items():
        for glob in getattr(settings, key):
            if not _matches([glob], *names) and not (
                key == "eval" and any(s.broken for s in suites)
            ):
                remedy = suggest(glob, names) or "See `skilltrial list`."
                noun = "bundle" if key == "plugin" else key
                raise ProblemError(Problem(f'no {noun} matches "{glob}"', remedy=remedy))

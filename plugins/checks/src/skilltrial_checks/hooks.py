"""Offers the rules. They are imported only when checks run."""

import functools
from collections.abc import Iterator

from skilltrial.api import Flag, Problem, Project, Skill, hook
from skilltrial_checks.options import Options

_FLAGS = (
    Flag(("--license",), "plugins.checks.license", hidden=True),
    Flag(("--no-marketplace",), "plugins.checks.marketplace", value=False, hidden=True),
    Flag(("--no-signals",), "", value=True, hidden=True),
)


@functools.lru_cache(maxsize=1)
def _options(project: Project) -> Options:
    options: Options = project.plugins.options("hook", "checks")
    return options


@hook
def flags(command: str) -> tuple[Flag, ...]:
    return _FLAGS if command in ("run", "validate") else ()


@hook
def check_skill(skill: Skill, project: Project) -> Iterator[Problem]:
    from skilltrial_checks.links import check_links
    from skilltrial_checks.specification import check_specification

    if any(problem.severity == "error" for problem in skill.problems):
        return
    yield from check_specification(skill, _options(project), project.root)
    yield from check_links(skill)


@hook
def check_project(project: Project) -> Iterator[Problem]:
    from skilltrial_checks.manifests import check_manifests
    from skilltrial_checks.misnamed import check_misnamed
    from skilltrial_checks.siblings import check_siblings
    from skilltrial_checks.suites import check_suites

    options = _options(project)
    yield from check_misnamed(project)
    yield from check_siblings(project, options.similarity)
    yield from check_suites(project, options)
    yield from check_manifests(project, options)

"""Giving each case that `measure` was handed the suite whose skill and settings it runs under."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.model.suite import EvalCase, Suite, Tier, TriggerCase
from skilltrial.model.variant import Variant
from skilltrial.project.discovery import with_distinct_cases
from skilltrial.project.project import Project


def suites_of(
    project: Project, variants: Sequence[Variant], items: Iterable[Suite | TriggerCase | EvalCase]
) -> list[Suite]:
    """The suites, each with just the cases that were asked for. Raises ProblemError."""
    for variant in variants:
        if variant.arm == "without_skill" and (variant.skill or variant.edits):
            raise ProblemError(f'the variant "{variant.name}" is a baseline, and can have no skill')
    owners = {id(case): suite for suite in project.suites for case in suite.cases}
    chosen: dict[tuple[Path, str, Tier], tuple[Suite, list[TriggerCase | EvalCase]]] = {}
    for item in items:
        if isinstance(item, Suite) and item.broken:
            raise ProblemError(*item.problems)
        for case in item.cases if isinstance(item, Suite) else [item]:
            tier: Tier = "triggers" if isinstance(case, TriggerCase) else "evals"
            suite = item if isinstance(item, Suite) else owners.get(id(case))
            suite = suite or _suite_for(project, variants, tier)
            chosen.setdefault((suite.path, suite.name, tier), (suite, []))[1].append(case)
    return [
        with_distinct_cases(replace(suite, tier=tier, cases=tuple(cases)))
        for (_, _, tier), (suite, cases) in chosen.items()
    ]


def _suite_for(project: Project, variants: Sequence[Variant], tier: Tier) -> Suite:
    """A suite for a case that has none."""
    folders = {Path(variant.skill).resolve() for variant in variants if variant.skill}
    skills = [skill for skill in project.skills if skill.folder in folders] or project.skills
    if len(skills) != 1:
        remedy = "Pass it in a Suite, or give a variant the folder of the project's skill."
        raise ProblemError(Problem("a case does not say which skill it is for", remedy=remedy))
    (skill,), bundle = skills, project.bundle_of(skills[0])
    bases = (skill.folder, project.root)
    return Suite(
        skill.path,
        "",
        tier,
        skill,
        name=skill.name,
        bases=bases,
        plugin=bundle.name,
        plugin_folder=bundle.folder,
    )

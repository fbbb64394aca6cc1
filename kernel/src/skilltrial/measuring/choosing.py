"""Giving each case that `measure` was handed the suite whose skill and settings it runs under."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.model.suite import Arm, EvalCase, Suite, Tier, TriggerCase
from skilltrial.model.variant import Variant
from skilltrial.project.discovery import with_distinct_cases
from skilltrial.project.project import Project


def refuse_bad_variants(variants: Sequence[Variant]) -> None:
    names = [variant.name for variant in variants]
    for variant in variants:
        subject, paths = f'the variant "{variant.name}"', variant.edits
        if names.count(variant.name) > 1:
            raise ProblemError(f'two variants are named "{variant.name}"')
        if variant.arm not in get_args(Arm):
            raise ProblemError(f"{subject} needs one of these arms: {', '.join(get_args(Arm))}")
        if variant.arm == "without_skill" and (variant.skill or paths):
            raise ProblemError(f"{subject} is a baseline, and can have no skill")
        if not all(isinstance(content, bytes | None) for content in paths.values()):
            raise ProblemError(f"{subject} has an edit that is neither bytes nor None")


def suites_of(
    project: Project, variants: Sequence[Variant], items: Iterable[Suite | TriggerCase | EvalCase]
) -> list[Suite]:
    """The suites, each with just the cases that were asked for. Raises ProblemError."""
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

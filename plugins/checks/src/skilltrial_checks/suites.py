"""Rules about a suite that has loaded, whatever its dialect."""

import os
from collections.abc import Iterator

from skilltrial.api import Assertion, EvalCase, Problem, ProblemError, Project, Suite
from skilltrial_checks.options import Options


def check_suites(project: Project, options: Options) -> Iterator[Problem]:
    for suite in project.suites:
        if not suite.broken:
            yield from _skill(suite, options)
            yield from _resources(suite, project)


def _skill(suite: Suite, options: Options) -> Iterator[Problem]:
    skill = suite.skill
    if skill is None:
        if suite.installs is None:
            remedy = "Move it to the skill's evals folder, or to evals/<skill>/."
            yield Problem(
                "no skill goes with this suite", suite.path, 1, remedy, rule="suite-no-skill"
            )
        return
    folder = suite.folder
    if options.house_rules and folder.parent.name == "evals" and folder.name != skill.name:
        cause, remedy = f'there is no skill folder "{folder.name}"', "Rename one to match."
        yield Problem(cause, suite.path, 1, remedy, rule="suite-no-skill")
    key = "disable-model-invocation"
    if suite.tier == "triggers" and skill.frontmatter and skill.field(key).lower() == "true":
        cause = f'"{key}" stops the skill from firing, so no query that expects it can pass'
        remedy = "Remove the key, or those queries."
        yield skill.frontmatter.problem((key,), cause, remedy, "warning", "skill-cannot-trigger")


def _resources(suite: Suite, project: Project) -> Iterator[Problem]:
    for case in suite.cases:
        path = case.file or suite.path
        for spec in case.assertions if isinstance(case, EvalCase) and not case.error else ():
            try:
                model = project.plugins.assertion(spec.type)
            except ProblemError as error:
                fault = error.problems[0]
                yield Problem(fault.message, path, case.line, fault.remedy, rule="suite-invalid")
                continue
            if model.resources is Assertion.resources:
                continue
            for name in model.model_validate(spec.fields).resources():
                if not any(os.path.exists(base / name) for base in suite.bases):
                    cause = f'the file "{name}" of a "{spec.type}" assertion is missing'
                    remedy = "Add it, or correct the path."
                    yield Problem(cause, path, case.line, remedy, rule="suite-fixture-missing")

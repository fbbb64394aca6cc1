"""Putting a suite together from `eval.yaml` and its cases."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from skilltrial.api import Document, EvalCase, ProblemError, Project, RunStep, Suite
from skilltrial_suite_skill_up import judges, skills
from skilltrial_suite_skill_up.answers import Answers
from skilltrial_suite_skill_up.cases import Listed, find_answers, read_cases
from skilltrial_suite_skill_up.engine import Agent, run_agent
from skilltrial_suite_skill_up.environment import ARM_VARIABLE, sandbox_settings, variables
from skilltrial_suite_skill_up.gate import gate
from skilltrial_suite_skill_up.options import SkillUpOptions
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.run_settings import dialect_defaults, run_settings
from skilltrial_suite_skill_up.servers import Declared, servers
from skilltrial_suite_skill_up.shapes.entry import EntryFile
from skilltrial_suite_skill_up.turns import turns
from skilltrial_suite_skill_up.workspace import recipe


@dataclass(frozen=True)
class _Common:
    """What `eval.yaml` gives to every case."""

    reading: Reading
    entry: EntryFile
    agent: Agent
    env: dict[str, str]
    servers: dict[str, Declared]
    answers: Answers


def load_suite(document: Document, project: Project, options: SkillUpOptions) -> Suite:
    path = document.path or project.root / "evals" / "eval.yaml"
    reading = Reading(document, skills.skill_root(path, project), project)
    entry = options.applied_to(reading.shaped(EntryFile))
    listed = read_cases(reading, entry)
    answers = find_answers(reading, entry, listed, path)
    agent = run_agent(reading, entry.engine)
    settings = _merged(
        agent.settings(), sandbox_settings(reading, entry.environment), run_settings(reading, entry)
    )
    installs = None if entry.skills is None else skills.installs(reading, ("skills",), entry.skills)
    skill = skills.under_test(reading, installs)
    if skill is None and installs is None:
        cause, remedy = "there is no SKILL.md at or above this suite", 'List its "skills".'
        reading.warn((), cause, remedy, "suite-no-skill")
    env, mcp = variables(reading, entry.environment), servers(reading, entry.mcp, answers)
    cases = tuple(_case(_Common(reading, entry, agent, env, mcp, answers), one) for one in listed)
    findings = [reading.findings, *(one.reading.findings for one in listed)]
    if errors := dict.fromkeys(error for found in findings for error in found.errors):
        raise ProblemError(*errors)
    warnings = (warning for found in findings for warning in (*found.warnings, *found.spoilers))
    return Suite(
        path=path,
        dialect="skill-up",
        tier="evals",
        skill=skill,
        cases=cases,
        name=skill.name if skill else reading.root.name,
        installs=skills.copies(skill, installs) if skill else (),
        bases=(reading.root,),
        settings=settings,
        defaults=dialect_defaults(reading),
        private=_private(answers, listed, entry, reading),
        problems=tuple(dict.fromkeys(warnings)),
        on_request=_on_request(path),
    )


def _case(common: _Common, listed: Listed) -> EvalCase:
    entry, reading, case = common.entry, listed.reading, listed.case
    # What is wrong with the suite's judge or gate concerns only the cases that use it.
    suite = replace(common.reading, findings=reading.findings)
    chosen = judges.choose(suite, entry, reading, case)
    stages = gate(suite, entry.cases.defaults.expect, reading, case.expect)
    stages += [stage for placed in chosen for stage in judges.stages(placed, common.agent)]
    asks_model = any(placed.judge.type == "agent_judge" for placed in chosen)
    steps = recipe(reading, case.context, common.answers, agent_judge=asks_model)
    declared = (common.servers | servers(reading, case.mcp, common.answers)).values()
    said = turns(reading, case)
    findings = (common.reading.findings, reading.findings)
    spoilers = [p.describe(suite.project.root) for found in findings for p in found.spoilers]
    unlimited = entry.cases.defaults.timeout_seconds < 0 and not suite.overridden("timeout")
    artifacts = [*entry.cases.defaults.collect_artifacts, *case.collect_artifacts]
    return EvalCase(
        id=listed.id,
        name=case.title or None,
        file=listed.path,
        line=reading.document.line(("id",) if case.id else ("input",)),
        skip="; ".join(dict.fromkeys(skip for found in findings for skip in found.skips)) or None,
        error=" ".join(dict.fromkeys(spoilers)) or None,
        turns=said,
        workspace=(*(RunStep(command=step.run) for step in entry.environment.setup_steps), *steps),
        stages=tuple(stages),
        timeout=max(case.constraints.timeout_seconds, 0) or (math.inf if unlimited else None),
        max_turns=max(case.constraints.max_turns, 0) or None,
        mcp_servers=tuple(one.server for one in declared),
        env=common.env,
        required_env=tuple(dict.fromkeys(name for one in declared for name in one.required_env)),
        arm_variable=ARM_VARIABLE,
        artifacts=tuple(dict.fromkeys(artifacts)),
    )


def _merged(*parts: dict[str, Any]) -> dict[str, Any]:
    settings = {key: value for part in parts for key, value in part.items()}
    plugins = {name: table for part in parts for name, table in part.get("plugins", {}).items()}
    return settings | ({"plugins": plugins} if plugins else {})


def _private(
    answers: Answers, listed: list[Listed], entry: EntryFile, reading: Reading
) -> tuple[Path, ...]:
    """Scripts and attachments outside the suite's folder may be part of the skill, so they stay."""
    expects = [entry.cases.defaults.expect, *(one.case.expect for one in listed)]
    golden = (reading.inside(expect.golden_file) for expect in expects if expect.golden_file)
    paths = {*(one.path for one in listed), *filter(None, golden)}
    return tuple(sorted(path for path in paths if not path.is_relative_to(answers.suite_folder)))


def _on_request(path: Path) -> str:
    if path.name != "eval.yaml" and path.with_name("eval.yaml").is_file():
        return "it runs only when named, as eval.yaml is beside it"
    return ""

"""Tier 0: gathering the findings of every rule, at the severity that config gives them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

from skilltrial.base.problems import Problem
from skilltrial.model.suite import Suite
from skilltrial.project.project import Project
from skilltrial.project.selection import selected_skills, selected_suites


def check(project: Project) -> list[Problem]:
    """Every finding about the selected skills and suites. Starts no agent."""
    suites, skills = selected_suites(project), selected_skills(project)
    found = [*project.warnings, *suite_problems(project, suites)]
    for skill in skills:
        found += skill.problems
        found += project.plugins.gather("check_skill", skill=skill, project=project)
    chosen = {skill.folder for skill in skills}
    others = {skill.folder for skill in project.skills} - chosen
    others |= {s.folder for s in project.suites} - {s.folder for s in suites} - chosen
    others.discard(project.root)
    for problem in project.plugins.gather("check_project", project=project):
        if not (others and problem.path and not others.isdisjoint(problem.path.parents[:1])):
            found.append(problem)
    found += project.plugins.warnings.values()
    return apply_rules(found, project.settings.rules)


def suite_problems(project: Project, suites: Iterable[Suite]) -> list[Problem]:
    """What loading these suites found, and the notes on files near the named paths."""
    narrowed = bool(project.settings.skill or project.settings.plugin)
    places = project.paths or (project.root,)
    notes = [
        note
        for note in project.notes
        if note.path is None or (not narrowed and any(map(note.path.is_relative_to, places)))
    ]
    return [*notes, *(problem for suite in suites for problem in suite.problems)]


def apply_rules(problems: Iterable[Problem], rules: Mapping[str, str]) -> list[Problem]:
    kept = []
    for problem in dict.fromkeys(problems):
        matching = [level for glob, level in rules.items() if fnmatchcase(problem.rule, glob)]
        level = rules.get(problem.rule) or (matching[-1] if matching else problem.severity)
        if level != "off":
            kept.append(replace(problem, severity="error" if level == "error" else "warning"))
    return sorted(kept, key=lambda problem: (str(problem.path or ""), problem.line or 0))

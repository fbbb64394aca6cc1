"""Turning candidate files into suites: which format reads each, and which skill it is about."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from skilltrial.base.problems import Problem, ProblemError, display_path, suggest
from skilltrial.contracts.suite_format import Claim, SuiteFormat
from skilltrial.documents.document import Document
from skilltrial.documents.skill_file import Skill
from skilltrial.model.suite import EvalCase, Suite, Tier, TriggerCase
from skilltrial.project.index import Index

if TYPE_CHECKING:
    from skilltrial.project.project import Project

_TIER_SUFFIX = re.compile(r"[-_.](?:evals|triggers)$")


def suite_formats(project: "Project") -> tuple[list[SuiteFormat], list[Problem]]:
    formats, broken = [], []
    for name in project.plugins.names("suite_format"):
        try:
            formats.append(project.plugins.get("suite_format", name))
        except ProblemError as error:
            broken += [replace(p, severity="warning", rule="plugin-broken") for p in error.problems]
    return formats, broken


def evals_path(project: "Project") -> Path | None:
    """What `--evals` names."""
    if not project.settings.evals:
        return None
    for path in (Path(project.settings.evals), project.root / project.settings.evals):
        if path.exists():
            return path.resolve()
    path = Path(project.settings.evals)
    raise ProblemError(Problem("no such file or folder", path, remedy="Check the path of --evals."))


def named_paths(project: "Project") -> list[Path]:
    given = evals_path(project)
    return [*project.paths, *([given] if given else [])]


def build_index(project: "Project") -> Index:
    formats, _ = suite_formats(project)
    folders = [path for path in named_paths(project) if path.is_dir()]
    return Index(project.root, folders, lambda path: any(f.matches(path) for f in formats))


def load_suites(project: "Project") -> tuple[list[Suite], list[Problem]]:
    formats, notes = suite_formats(project)
    forced = project.settings.dialect
    dialects = [dialect for known in formats for dialect in known.dialects]
    if forced and forced not in dialects:
        remedy = suggest(forced, dialects) or f"Installed: {', '.join(dialects) or 'none'}."
        raise ProblemError(Problem(f'unknown dialect "{forced}"', remedy=remedy))
    named = {p for p in named_paths(project) if not p.is_dir() and p.name.lower() != "skill.md"}
    suites = []
    for path in sorted({*project.index.candidates, *named}, key=lambda path: path.parts):
        found = _load(project, formats, path, named=path in named)
        if isinstance(found, Suite):
            suites.append(found)
        elif found:
            notes.append(found)
    return suites, notes


def _load(
    project: "Project", formats: list[SuiteFormat], path: Path, *, named: bool
) -> Suite | Problem | None:
    claim = None
    try:
        document = project.index.document(path)
        claims = [(c, f) for f in formats if (c := _claim(f, document, project))]
        claim, reader = max(claims, key=lambda pair: pair[0].rank, default=(None, None))
        if (forced := project.settings.dialect) and (named or (claim and claim.dialect)):
            reader = next(f for f in formats if forced in f.dialects)
            if not (named or reader.matches(path) or any(f is reader for _, f in claims)):
                return _passed_over(path, f"it is no file of the dialect {forced}")
            claim = Claim(forced, claim.tier if claim else "evals", "chosen with --dialect")
        if claim and claim.dialect and reader:
            suite = with_distinct_cases(_read(reader, document, claim.dialect, project))
            return _complete(project, suite, claim.reason, document.warnings)
        reason = claim.reason if claim else "no installed suite format recognises it"
        if named:
            remedy = "Name a suite file, or choose a format with --dialect."
            raise ProblemError(Problem(f"this is not a suite: {reason}", path, 1, remedy))
        if not reason or not (claim or any(f.expects(path) for f in formats)):
            return None
        return _passed_over(path, reason)
    except ProblemError as error:
        if not (named or claim or any(f.expects(path) for f in formats)):
            return None
        return _complete(project, _broken(project, path, claim, error.problems))


def _passed_over(path: Path, reason: str) -> Problem:
    return Problem(f"passed over: {reason}", path, 1, "", "warning", "suite-passed-over")


def _read(reader: SuiteFormat, document: Document, dialect: str, project: "Project") -> Suite:
    try:
        return reader.load(document, dialect, project)
    except ProblemError:
        raise
    except Exception as error:
        cause = f'the suite format "{reader.name}" failed on this file: {error!r}'
        remedy = "Report it to that plugin's authors."
        raise ProblemError(
            Problem(cause, document.path, 1, remedy, rule="plugin-broken")
        ) from error


def with_distinct_cases(suite: Suite) -> Suite:
    """Results know a case by its id or query, so no two may share one."""
    first: dict[str, TriggerCase | EvalCase] = {}
    faults, findings = [], []
    for case in suite.cases:
        earlier = first.setdefault(case.id, case)
        if earlier is case:
            continue
        where = f"also on line {earlier.line}" if earlier.line else "used twice"
        if not (isinstance(case, TriggerCase) and isinstance(earlier, TriggerCase)):
            cause = f'the id "{case.id}" is {where}'
            faults.append(Problem(cause, suite.path, case.line, "Give each eval its own."))
        elif case.should_trigger != earlier.should_trigger:
            cause = f'this query is {where}, with the opposite "should_trigger"'
            faults.append(Problem(cause, suite.path, case.line, "Keep one."))
        else:
            cause, rule = f"this query is {where}, and counts once", "suite-repeated-query"
            findings.append(Problem(cause, suite.path, case.line, "Remove one.", rule=rule))
    if faults:
        raise ProblemError(*faults, *suite.problems)
    if not first:
        cause, remedy = "the suite has no cases", "Add some, or remove the file."
        findings.append(Problem(cause, suite.path, 1, remedy, "warning", "suite-empty"))
    if not findings:
        return suite
    return replace(suite, cases=tuple(first.values()), problems=(*suite.problems, *findings))


def _claim(reader: SuiteFormat, document: Document, project: "Project") -> Claim | None:
    try:
        return reader.claim(document, project)
    except ProblemError:
        raise
    except Exception as error:
        return Claim(None, "evals", f'the suite format "{reader.name}" failed: {error!r}', -1)


def _broken(
    project: "Project", path: Path, claim: Claim | None, problems: tuple[Problem, ...]
) -> Suite:
    try:
        skill = project.skill_for(path)
    except ProblemError:
        skill = None
    guess: Tier = "triggers" if "trigger" in path.name.lower() else "evals"
    placed = tuple(
        replace(p, path=p.path or path, rule=p.rule or "suite-invalid") for p in problems
    )
    dialect = claim.dialect if claim and claim.dialect else "unknown"
    tier, reason = (claim.tier, claim.reason) if claim else (guess, "it cannot be read")
    return Suite(path, dialect, tier, skill, reason=reason, problems=placed, broken=True)


def _complete(
    project: "Project", suite: Suite, reason: str = "", warnings: tuple[Problem, ...] = ()
) -> Suite:
    skill, folder = suite.skill, suite.folder
    bundle = project.bundle_of(skill) if skill else None
    name = skill.name if skill else (folder.parent if folder.name == "evals" else folder).name
    return replace(
        suite,
        name=suite.name or name,
        on_request=suite.on_request or _installed_copy(project, suite),
        reason=suite.reason or reason,
        problems=(*warnings, *suite.problems),
        plugin=suite.plugin or (bundle.name if bundle else project.root.name),
        plugin_folder=suite.plugin_folder or (bundle.folder if bundle else project.root),
        bases=suite.bases or (folder, *([skill.folder] if skill else []), project.root),
    )


def _installed_copy(project: "Project", suite: Suite) -> str:
    """A skill copied into an agent's folder brings its suite along, which would be paid twice."""
    skill = suite.skill
    same = project.index.by_name.get(skill.name, []) if skill else []
    if skill is None or len(same) < 2 or not suite.path.is_relative_to(skill.folder):
        return ""
    if project.settings.evals or any(skill.folder.parent in p.parents for p in project.paths):
        return ""
    inner = suite.path.relative_to(skill.folder)
    sources = [s for s in same if not _is_dotted(s.folder, project.root)]
    if _is_dotted(skill.folder, project.root):
        for source in sources:
            if (source.folder / inner).is_file():
                place = display_path(source.folder, project.root)
                return f"runs only when named, as it is in an installed copy of {place}"
    return ""


def _is_dotted(folder: Path, base: Path) -> bool:
    return folder.is_relative_to(base) and any(
        part.startswith(".") for part in folder.relative_to(base).parts
    )


def skill_for(project: "Project", path: Path, declared: str | None) -> Skill | None:
    """By `--evals`, the parent folder, a path segment, the declared name, then the only skill."""
    index, given = project.index, evals_path(project)
    if given and path.is_relative_to(given):
        folders = (p if p.is_dir() else p.parent for p in project.paths)
        named = [skill for folder in folders if (skill := index.skill_at(folder))]
        if len(named) == 1:
            return named[0]
    parent = os.path.dirname(path)
    if skill := index.skill_at(parent) or index.skill_at(os.path.dirname(parent)):
        # In a repository that is a skill, `evals/<name>/` may be about one that is nested in it.
        inner = index.by_name.get(declared or os.path.basename(parent), [])
        nested = [s for s in inner if s is not skill and s.folder.is_relative_to(skill.folder)]
        return nested[0] if len(nested) == 1 else skill
    stem = _TIER_SUFFIX.sub("", path.stem)
    segments = os.path.join(parent, "").removeprefix(os.path.join(project.root, "")).split(os.sep)
    segments = [segment for segment in reversed(segments) if segment]
    for name in (*segments[:3], declared, stem, *segments[3:]):
        if name and (skills := index.by_name.get(name)):
            return skills[0] if len(skills) == 1 else _nearest(project, path, skills)
    enclosing = (index.skill_at(f) for f in path.parents if f.is_relative_to(project.root))
    only = project.skills[0] if len(project.skills) == 1 else None
    return next(filter(None, enclosing), only)


def _nearest(project: "Project", path: Path, skills: list[Skill]) -> Skill:
    def distance(skill: Skill) -> tuple[int, bool, int]:
        shared = Path(os.path.commonpath([path, skill.folder]))
        below = skill.folder.relative_to(shared).parts
        # An installed copy under a dot folder gives way to the source.
        return -len(shared.parts), _is_dotted(skill.folder, shared), len(below)

    best = min(map(distance, skills))
    tied = [skill for skill in skills if distance(skill) == best]
    if len({skill.text for skill in tied}) > 1:
        places = " and ".join(display_path(skill.folder, project.root) for skill in tied)
        remedy = "Name one: skilltrial run SKILL_FOLDER --evals THIS_FILE"
        raise ProblemError(Problem(f"this suite could be about {places}", path, 1, remedy))
    return tied[0]

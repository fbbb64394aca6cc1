"""Telling BMad's files from those of skill-creator and evolve, which look much the same."""

import os
from pathlib import Path
from typing import Any

from skilltrial.api import Claim, Document, ProblemError, Project, Tier, as_text
from skilltrial_suite_bmad.places import MARKER, marked_root
from skilltrial_suite_bmad.shapes import LATER_KEYS, entries, holds_queries, mappings

# Keys and shapes that BMad never wrote. A file that has one is left to a more tolerant dialect.
_FOREIGN = frozenset(
    {"question", "task", "expected", "expected_behavior", "ground_truth", "expected_skill"}
    | {"must_not", "turns", "stages", "setup", "mcp_servers", "expect"}
)

Sign = tuple[str, int]


def claim(document: Document, project: Project) -> Claim | None:
    assert document.path
    if isinstance(document.data, dict) and document.data.get("dialect") == "bmad":
        tier: Tier = "triggers" if holds_queries(document) else "evals"
        return Claim("bmad", tier, 'its "dialect" key', 95)
    if entries(document) is None or document.path.suffix.lower() != ".json":
        return None
    if holds_queries(document):
        sign = _trigger_sign(document, document.path, project)
        return Claim("bmad", "triggers", *sign) if sign else None
    sign = _eval_sign(document, document.path, project)
    return Claim("bmad", "evals", *sign) if sign else None


def _is_foreign(case: dict[str, Any]) -> bool:
    checks = case.get("assertions")
    typed = isinstance(checks, list) and any(isinstance(check, dict) for check in checks)
    return typed or not _FOREIGN.isdisjoint(case)


def _eval_sign(document: Document, path: Path, project: Project) -> Sign | None:
    cases = mappings(document)
    if any(map(_is_foreign, cases)):
        return None
    keys = {key for case in cases for key in case if not isinstance(case[key], dict)}
    if later := sorted(keys & LATER_KEYS):
        # Unit tests keep an `input` in files named `cases.json` too.
        placed = "evals" in path.parts or path in project.paths or project.settings.evals
        return (f'it uses "{later[0]}"', 80) if placed or later != ["input"] else None
    if "prompt" not in keys:
        return None
    top = document.data if isinstance(document.data, dict) else {}
    if marks := sorted({*keys, *top} & {"timeout", "_design_notes", "_pattern"}):
        return f'it uses "{marks[0]}"', 60
    ids = (as_text(case.get("id")) for case in cases)
    folders = ("", *(name for name in ids if isinstance(name, str)))
    if any(os.path.isdir(os.path.join(path.parent, name, "setup")) for name in folders):
        return "it has a setup overlay", 60
    marked = marked_root(path, project)
    if _fixtures_from_root(cases, path, marked or project.root, project):
        return "its fixtures are named from the project root", 60
    if (
        marked
        and all(isinstance(case.get("id"), str) for case in cases)
        and _in_skill(path, project)
    ):
        return f"it has text ids, in a project with {MARKER}/", 55
    if marked:
        return f"the project has {MARKER}/", 40
    triggers = _beside(path, "triggers.json", project)
    return ("the triggers beside it", 40) if triggers and isinstance(triggers.data, list) else None


def _fixtures_from_root(
    cases: list[dict[str, Any]], path: Path, root: Path, project: Project
) -> bool:
    def under(base: Path, entry: str) -> bool:
        return os.path.exists(os.path.join(base, entry))

    lists = (files for case in cases if isinstance(files := case.get("files"), list))
    named = [e for files in lists for e in files if isinstance(e, str) and under(root, e)]
    named = [e for e in named if not under(path.parent, e.removeprefix("evals/"))]
    if not named:
        return False
    skill = project.skill_for(path)
    return any(not (skill and under(skill.folder, entry)) for entry in named)


def _trigger_sign(document: Document, path: Path, project: Project) -> Sign | None:
    queries = mappings(document)
    if path.name != "triggers.json" or not isinstance(document.data, list):
        return None
    if not any("query" in query for query in queries) or any("expect" in q for q in queries):
        return None
    for name in ("evals.json", "cases.json"):
        evals = _beside(path, name, project)
        sign = _eval_sign(evals, path.with_name(name), project) if evals else None
        if sign and sign[1] > 50:
            return "the evals beside it", 60
    if marked_root(path, project):
        return f"the project has {MARKER}/", 40 if _beside(path, "evals.json", project) else 55
    return "it is a bare list named triggers.json", 40


def _in_skill(path: Path, project: Project) -> bool:
    return project.skill_at(path.parent.parent) is not None


def _beside(path: Path, name: str, project: Project) -> Document | None:
    if name not in project.index.files_in(path.parent):
        return None
    try:
        return project.index.document(path.with_name(name))
    except ProblemError:
        return None

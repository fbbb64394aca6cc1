"""Telling the three dialects apart, and from files that are no suite at all."""

import os
import re
from pathlib import Path
from typing import Any

from skilltrial.api import DOCUMENT_SUFFIXES, Claim, Document, ProblemError, Project, Tier
from skilltrial_suite_native.envelope import (
    PROMPT_KEYS,
    STATEMENT_KEYS,
    Envelope,
    folded,
    open_envelope,
    tier_of,
)
from skilltrial_suite_native.evolve_config import CONFIG_NAMES
from skilltrial_suite_native.extensions import CASE_EXTENSIONS, TOP_EXTENSIONS, used

DIALECTS = ("native", "evolve", "skill-creator")
EVOLVE_TYPES = {
    **dict.fromkeys(("file_exists", "file_absent"), "path"),
    **dict.fromkeys(("regex", "not_regex"), "pattern"),
    "command": "run",
    "tool_call": "tool",
    "llm": "text",
}
_EVOLVE_KEYS = frozenset(
    {"id", "name", "prompt", "expected_output", "files", "expectations", "assertions"}
)
_REPORT_KEYS = frozenset({"trigger_rate", "triggered", "hits", "passed", "pass"})
_STORED_DIALECT = re.compile(rb"""\bdialect"?: *"?([\w-]+)""")


def claim(document: Document, project: Project, *, expected: bool) -> Claim | None:
    """A file `expected` to be a suite is claimed even if malformed, to say what is wrong."""
    assert document.path
    path, envelope = document.path, open_envelope(document)
    if envelope is None:
        return _claim_without_cases(document, expected=expected)
    tier, cases = tier_of(envelope, path.name), envelope.cases
    signed = _signed(envelope, path, tier, project)
    if not (expected or _looks_like_suite(path, cases, project) or (signed and signed.rank > 90)):
        return None
    return _unless_foreign(signed or _by_place(envelope, path, tier, project), cases)


def sibling(path: Path, stem: str, project: Project) -> Document | None:
    """The readable document of that stem beside a suite."""
    folder = os.path.dirname(path)
    names = project.index.files_in(folder)
    name = next((stem + suffix for suffix in DOCUMENT_SUFFIXES if stem + suffix in names), None)
    try:
        return project.index.document(os.path.join(folder, name)) if name else None
    except ProblemError:
        return None


def _looks_like_suite(path: Path, cases: list[dict[str, Any]], project: Project) -> bool:
    """A prompt is not enough: unit tests keep their inputs in files named `cases.json` too."""
    keys = {key for case in cases for key in case}
    if keys.isdisjoint((*PROMPT_KEYS, "turns")):
        return False
    placed = any("eval" in part.lower() for part in path.parts[-3:])
    named = path in project.paths or bool(project.settings.evals)
    return placed or named or not keys.isdisjoint((*STATEMENT_KEYS, "assertions", "should_trigger"))


def _claim_without_cases(document: Document, *, expected: bool) -> Claim | None:
    assert document.path
    tier: Tier = "triggers" if "trigger" in document.path.name.lower() else "evals"
    top = folded(document.data) if isinstance(document.data, dict) else {}
    if "results" in top or "summary" in top:
        return Claim(None, tier, "it is the report of a run" if expected else "", 5)
    if expected and document.path.stem.lower() in ("evals", "triggers"):
        return Claim("native", tier, "its name", 1)
    return None


def _unless_foreign(claimed: Claim, cases: list[dict[str, Any]]) -> Claim:
    if claimed.tier != "triggers" or not cases:
        return claimed
    if all("expect" in case and "should_trigger" not in case for case in cases):
        reason = 'its queries name a skill in "expect", and routing files are not supported'
        return Claim(None, "triggers", reason, claimed.rank)
    if all(not _REPORT_KEYS.isdisjoint(case) for case in cases):
        return Claim(None, "triggers", "", claimed.rank)
    return claimed


def _signed(envelope: Envelope, path: Path, tier: Tier, project: Project) -> Claim | None:
    """The dialect that the file's own content shows."""
    top, schema = envelope.top, str(envelope.top.get("$schema", ""))
    if top.get("dialect") in DIALECTS:
        return Claim(top["dialect"], tier, 'its "dialect" key', 95)
    if "skilltrial" in schema:
        return Claim("native", tier, "its $schema", 95)
    if sign := _native_sign(envelope, project):
        return Claim("native", tier, sign, 70)
    if sign := "its $schema" if "evolve" in schema else _evolve_sign(envelope, path):
        return Claim("evolve", tier, sign, 70)
    return None


def _typed(cases: list[dict[str, Any]]) -> list[dict[str, Any]]:
    lists = (checks for case in cases if isinstance(checks := case.get("assertions"), list))
    typed = (folded(check) for checks in lists for check in checks if isinstance(check, dict))
    return [check for check in typed if isinstance(check.get("type"), str)]


def _native_sign(envelope: Envelope, project: Project) -> str:
    cases = envelope.cases
    keys = used(envelope.top, TOP_EXTENSIONS)
    keys += [key for case in cases for key in used(case, CASE_EXTENSIONS)]
    if keys:
        return f'it uses "{keys[0]}"'
    for check in _typed(cases):
        if "negate" in check:
            return 'it uses "negate"'
        kind = check["type"]
        if kind not in EVOLVE_TYPES and kind in project.plugins.names("assertion"):
            return f'it has a "{kind}" assertion'
    return ""


def _evolve_sign(envelope: Envelope, path: Path) -> str:
    cases = envelope.cases
    if envelope.key == "triggers" and path.stem.lower() == "triggers":
        return 'its "triggers" list'
    if envelope.key == "evals" and isinstance(envelope.top.get("models"), list):
        return 'it uses "models"'
    for check in _typed(cases):
        if EVOLVE_TYPES.get(check["type"]) in check:
            return f'it has a "{check["type"]}" assertion'
    for key in ("timeout_seconds", "max_turns"):
        if any(key in case for case in cases):
            return f'it uses "{key}"'
    if path.suffix.lower() != ".json" and envelope.key in ("evals", "triggers"):
        return f"it is {path.suffix[1:].upper()}"
    return ""


def _by_place(envelope: Envelope, path: Path, tier: Tier, project: Project) -> Claim:
    if tier == "triggers" and path.stem == "triggers":
        evals = sibling(path, "evals", project)
        inner = open_envelope(evals) if evals else None
        signed = evals and evals.path and inner and _signed(inner, evals.path, tier, project)
        if signed:
            return Claim(signed.dialect, tier, "the evals beside it", 70)
    if path.parent.name == "evals" and project.skill_at(path.parent.parent):
        return Claim("skill-creator", tier, "it is in the skill's own evals folder", 50)
    if tier == "triggers":
        return Claim("skill-creator", tier, "it is a list of queries", 10)
    if envelope.key == "evals" and (sign := _evolve_surroundings(envelope, path, project)):
        return Claim("evolve", tier, sign, 45)
    return Claim("skill-creator", tier, "no other dialect fits, so the workspace starts empty", 10)


def _evolve_surroundings(envelope: Envelope, path: Path, project: Project) -> str:
    """Why a plain file in evolve's place, `evals/<skill>/evals.*`, is evolve's."""
    if path.stem != "evals" or path.parent.parent.name != "evals":
        return ""
    cases = envelope.cases
    if any(name in CONFIG_NAMES for name in project.index.files_in(project.root)):
        return "the project has evolve's config"
    triggers = sibling(path, "triggers", project)
    if triggers and isinstance(triggers.data, dict) and "triggers" in folded(triggers.data):
        return "the triggers beside it"
    # evolve refuses a case with no checks, and its authors have no use for other keys.
    if all(
        _EVOLVE_KEYS.issuperset(c) and (c.get("expectations") or c.get("assertions")) for c in cases
    ):
        entries = [e for c in cases if isinstance(c.get("files"), list) for e in c["files"]]
        if any(isinstance(e, str) and _is_beside(path, e) for e in entries):
            return "its fixtures are beside it"
    return "evolve's results are beside it" if _has_evolve_results(path, project) else ""


def _is_beside(path: Path, entry: str) -> bool:
    return os.path.exists(os.path.join(path.parent, entry.removeprefix("evals/")))


def _has_evolve_results(path: Path, project: Project) -> bool:
    """Our own results must not change the dialect of the suite that produced them."""
    for name in project.index.files_in(path.parent):
        if name.removeprefix("results") in DOCUMENT_SUFFIXES:
            try:
                stored = path.with_name(name).read_bytes()
            except OSError:
                continue
            ours = re.search(rb'^\s*"?skilltrial"?:', stored, re.MULTILINE)
            return not ours or b"evolve" in _STORED_DIALECT.findall(stored)
    return False

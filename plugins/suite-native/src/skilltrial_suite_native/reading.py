"""The state of reading one file: where things are, and what has been found wrong so far."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skilltrial.api import Document, Keys, Problem, ProblemError, Project, Skill, suggest
from skilltrial_suite_native.extensions import Shape

NOTES = frozenset(
    {
        *("description", "category", "tags", "tag", "trap", "note", "notes", "comment", "title"),
        *("purpose", "version", "conventions", "scope", "split", "assert", "metadata", "reason"),
    }
)
"""Keys that say something to people. No agent sees them."""


@dataclass
class Reading:
    """`faults` stop the suite from loading; `findings` do not."""

    document: Document
    path: Path
    dialect: str
    project: Project
    skill: Skill | None = None
    faults: list[Problem] = field(default_factory=list)
    findings: list[Problem] = field(default_factory=list)
    _unhonoured: set[str] = field(default_factory=set)

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """Records a ProblemError and goes on, so that all of a file's faults show at once."""
        try:
            yield
        except ProblemError as error:
            self.faults += error.problems

    def fault(self, at: Keys, cause: str, remedy: str = "") -> ProblemError:
        return ProblemError(self.document.problem(at, cause, remedy))

    def warn(self, at: Keys, cause: str, remedy: str, rule: str) -> None:
        self.findings.append(self.document.problem(at, cause, remedy, "warning", rule))

    def not_honoured(self, at: Keys, key: str, remedy: str) -> None:
        """Says, once for the file, that a key which would change the run has no effect."""
        if key not in self._unhonoured:
            self._unhonoured.add(key)
            self.warn((*at, key), f'"{key}" has no effect here', remedy, "suite-not-honoured")

    def note_unknown(self, at: Keys, mapping: Mapping[str, Any], known: frozenset[str]) -> None:
        """Warns of likely misspellings, and in the native dialect of every unknown key."""
        unknown = [key for key in mapping if key not in known and key not in NOTES]
        if self.dialect != "native":
            self.findings += self.document.misspellings(at, unknown, known)
            return
        for key in unknown:
            if not key.startswith(("_", "$", "x-")):
                remedy = suggest(key[:100], known) or 'Remove it, or start it with "_".'
                self.warn((*at, key), f'unknown key "{key}"', remedy, "suite-unknown-key")

    def drop_misshapen(
        self, at: Keys, mapping: dict[str, Any], extensions: Mapping[str, Shape]
    ) -> None:
        """Removes the keys that another author uses in a sense of their own."""
        for key in [key for key in mapping if key in extensions and self.dialect != "native"]:
            if not extensions[key](mapping[key]) and mapping.pop(key):
                remedy = "Write it as `skilltrial schema` shows, or remove it."
                self.not_honoured(at, key, remedy)

    def claim_id(self, seen: dict[str, Keys], case_id: str, at: Keys) -> None:
        if seen.setdefault(case_id, at) != at:
            cause = f'the id "{case_id}" is also on line {self.document.line(seen[case_id])}'
            raise self.fault((*at, "id"), cause, "Give each eval its own.")

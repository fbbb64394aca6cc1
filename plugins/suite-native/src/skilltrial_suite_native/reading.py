"""The state of reading one file: where things are, and what has been found wrong so far."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from skilltrial.api import Document, Keys, Problem, ProblemError, Project, Skill, suggest

NOTES = frozenset(
    {
        *("description", "category", "tags", "tag", "trap", "note", "notes", "comment", "title"),
        *("purpose", "version", "conventions", "scope", "split", "assert", "metadata", "reason"),
    }
)
"""Keys that say something to people. No agent sees them."""


@dataclass
class Reading:
    """`faults` stop the suite from loading; `findings` do not. `lost` spoils evals."""

    document: Document
    path: Path
    dialect: str
    project: Project
    skill: Skill | None = None
    faults: list[Problem] = field(default_factory=list)
    findings: list[Problem] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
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

    def lose(self, at: Keys, key: str, remedy: str) -> None:
        cause = f'"{key}" is not read here, so what it checks would be lost'
        problem = self.document.problem((*at, key), cause, remedy, rule="suite-check-lost")
        self.findings.append(problem)
        self.lost.append(problem.text)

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

    def claim_id(self, seen: dict[str, Keys], case_id: str, at: Keys) -> None:
        if seen.setdefault(case_id, at) != at:
            cause = f'the id "{case_id}" is also on line {self.document.line(seen[case_id])}'
            raise self.fault((*at, "id"), cause, "Give each eval its own.")

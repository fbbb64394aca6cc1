"""One file being turned into the model, and what was found wrong on the way."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from skilltrial.api import (
    AssertionSpec,
    Document,
    Keys,
    Problem,
    ProblemError,
    Project,
    display_path,
    read_document,
)
from skilltrial_suite_skill_up.misplaced import lost_check
from skilltrial_suite_skill_up.shapes.block import Block

Shape = TypeVar("Shape", bound=Block)


@dataclass
class Findings:
    """`errors` stop the whole suite. `spoilers` and `skips` stop only the cases concerned."""

    errors: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    spoilers: list[Problem] = field(default_factory=list)
    skips: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Reading:
    """`root` is the skill root, from which every path in a suite starts."""

    document: Document
    root: Path
    project: Project
    findings: Findings = field(default_factory=Findings)

    def open(self, path: Path, findings: Findings) -> "Reading":
        """Another file of the suite. Raises ProblemError."""
        document = read_document(path)
        findings.warnings.extend(document.warnings)
        return Reading(document, self.root, self.project, findings)

    def shaped(self, shape: type[Shape]) -> Shape:
        """The whole file as a shape. Raises ProblemError."""
        block = self.document.validate(shape, self.document.data)
        for stray in block.strays():
            message = f'unknown key "{stray.at[-1]}"'
            if remedy := lost_check(stray):
                self.lose(stray.at, f"{message}, so what it checks would be lost", remedy)
            else:
                self.warn(stray.at, message, stray.suggestion or "Remove it.", "suite-unknown-key")
        return block

    def refuse(self, at: Keys, message: str, remedy: str) -> None:
        self.findings.errors.append(self.document.problem(at, message, remedy))

    def warn(self, at: Keys, message: str, remedy: str, rule: str = "suite-not-honoured") -> None:
        self.findings.warnings.append(self.document.problem(at, message, remedy, "warning", rule))

    def spoil(self, at: Keys, message: str, remedy: str, rule: str = "suite-case-broken") -> None:
        self.findings.spoilers.append(self.document.problem(at, message, remedy, rule=rule))

    def lose(self, at: Keys, message: str, remedy: str) -> None:
        """To run without a check would report a pass that nobody earned."""
        self.spoil(at, message, remedy, "suite-check-lost")

    def skip(self, reason: str) -> None:
        self.findings.skips.append(reason)

    def assertion(self, at: Keys, name: str, fields: dict[str, Any]) -> list[AssertionSpec]:
        """The assertion, or nothing if it is refused."""
        try:
            return [self.project.assertion(self.document, at, {**fields, "type": name})]
        except ProblemError as error:
            self.findings.errors.extend(error.problems)
            return []

    def inside(self, written: str) -> Path | None:
        """Where a path leads, links followed, or None if that is outside the skill root."""
        try:
            path = Path(os.path.realpath(self.root / written))
        except ValueError:
            return None
        return path if path.is_relative_to(os.path.realpath(self.root)) else None

    def locate(self, at: Keys, written: str, *, folder: bool = False) -> Path | None:
        """A file or folder that cases need. If it is missing, they are spoiled."""
        path = self.inside(written)
        if path is None:
            self.refuse(at, f'"{written}" leads out of the skill\'s folder', "Move it inside.")
        elif os.path.isdir(path) if folder else os.path.isfile(path):
            return path
        else:
            cause = f'the {"folder" if folder else "file"} "{written}" is missing'
            self.spoil(at, cause, self.where_paths_start(), "suite-fixture-missing")
        return None

    def where_paths_start(self) -> str:
        place = display_path(self.root, self.project.root)
        return "Paths start from the skill root" + ("." if place == "." else f", {place}.")

    def overridden(self, setting: str) -> bool:
        """Whether a flag or variable beats what the suite says."""
        return self.project.origin(setting) in ("flag", "variable")

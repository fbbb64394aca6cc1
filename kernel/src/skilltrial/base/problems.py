"""Faults in what a user wrote, each with its place, cause and remedy."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Severity = Literal["error", "warning"]


@dataclass(frozen=True)
class Problem:
    """One finding. `rule` is the id by which config changes or silences it."""

    message: str
    path: Path | None = None
    line: int | None = None
    remedy: str = ""
    severity: Severity = "error"
    rule: str = ""

    @property
    def text(self) -> str:
        """The cause, then the remedy."""
        return f"{self.message.rstrip('.')}. {self.remedy}" if self.remedy else self.message

    def describe(self, root: Path | None = None) -> str:
        """`path:line: cause. Remedy`, with the path relative to `root` where it can be."""
        if self.path is None:
            return self.text
        line = f":{self.line}" if self.line else ""
        return f"{display_path(self.path, root or Path.cwd())}{line}: {self.text}"


class ProblemError(Exception):
    """Bad input. The command line prints each problem and exits with code 2."""

    def __init__(self, *problems: Problem | str) -> None:
        self.problems = tuple(Problem(p) if isinstance(p, str) else p for p in problems)
        super().__init__(*self.problems)

    def __str__(self) -> str:
        return "\n".join(problem.describe() for problem in self.problems)


def display_path(path: Path, root: Path) -> str:
    """`path` relative to `root` if it lies inside, else whole."""
    depth = len(root.parts)
    if depth and path.parts[:depth] == root.parts:
        return "/".join(path.parts[depth:]) or "."
    return path.as_posix()


def suggest(name: str, known: Iterable[str], *, cutoff: float = 0.6) -> str:
    """`Did you mean "x"?` for the nearest known name, or nothing if none is near."""
    spellings = {word.lower(): word for word in sorted(known)}
    nearest = difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=cutoff)
    return f'Did you mean "{spellings[nearest[0]]}"?' if nearest else ""

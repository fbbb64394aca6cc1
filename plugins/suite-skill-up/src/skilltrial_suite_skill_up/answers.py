"""The files of a suite that give its answers away."""

import re
from dataclasses import dataclass
from pathlib import Path


def literal_glob(path: str) -> str:
    return re.sub(r"[*?\[\]{}\\]", r"\\\g<0>", path)


@dataclass(frozen=True)
class Answers:
    """`files` are the entry file, the cases, and what their checks read."""

    suite_folder: Path
    files: frozenset[Path]

    def below(self, folder: Path) -> tuple[str, ...]:
        """Globs that keep the answers out of a copy of `folder`, if it encloses the suite."""
        if not self.suite_folder.is_relative_to(folder):
            return ()
        whole = [] if folder == self.suite_folder else [self.suite_folder]
        return (*self.globs(folder, *whole), "results.*", "evals.*", ".skilltrial", ".env")

    def globs(self, folder: Path, *more: Path) -> tuple[str, ...]:
        inside = (path for path in (*more, *sorted(self.files)) if path.is_relative_to(folder))
        return tuple(literal_glob(path.relative_to(folder).as_posix()) for path in inside)

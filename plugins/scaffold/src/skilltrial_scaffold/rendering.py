"""Turning the folders under templates/ into new files."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

_TEMPLATES = Path(__file__).with_name("templates")
_PLACEHOLDER = re.compile(r"@@(\w+)@@")


def render(template: str, values: Mapping[str, str]) -> dict[str, str]:
    """A template's files by relative path, with each `@@key@@` in paths and text filled in.

    The suffix `.in` is dropped. It keeps tools from taking a template for the file that it makes.
    """

    def fill(text: str) -> str:
        return _PLACEHOLDER.sub(lambda match: values[match[1]], text)

    folder = _TEMPLATES / template
    return {
        fill(path.relative_to(folder).as_posix().removesuffix(".in")): fill(path.read_text("utf-8"))
        for path in sorted(folder.rglob("*.in"))
    }


def create(path: Path, text: str) -> None:
    """Raises FileExistsError rather than replace anything."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8", newline="\n") as file:
        file.write(text)


def create_folder(folder: Path, files: Mapping[str, str]) -> None:
    """Raises ProblemError unless the folder is new or empty, and can be written."""
    from skilltrial.api import Problem, ProblemError

    remedy = "Name a new or empty folder."
    try:
        if os.path.lexists(folder) and any(entry.name != ".git" for entry in folder.iterdir()):
            raise ProblemError(Problem("this folder is not empty", folder, remedy=remedy))
        for path, text in files.items():
            create(folder / path, text)
    except OSError as error:
        cause = f"cannot write here ({error.strerror})"
        raise ProblemError(Problem(cause, folder, remedy=remedy)) from None

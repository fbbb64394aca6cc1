"""Finding the file or folder that a document names, without leaving the project."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from skilltrial.documents.scalars import stays_inside

_SECRET = re.compile(r"\.env(?:\.(?!example$|sample$|template$|dist$).*)?|\.git(?:/.*)?")


def find_fixture(entry: str, bases: Sequence[Path], root: Path, suite: Path | None) -> list[Path]:
    """What `entry` names under each base, links resolved. Raises ValueError if it may not."""
    stays_inside(entry)
    # macOS and Linux disagree on whether an accent is a character of its own in a file's name.
    spellings = dict.fromkeys(
        (entry, unicodedata.normalize("NFC", entry), unicodedata.normalize("NFD", entry))
    )
    found: dict[Path, None] = {}
    for base in dict.fromkeys(bases):
        joined = (os.path.normpath(os.path.join(base, spelling)) for spelling in spellings)
        place = next((p for p in joined if os.path.isfile(p) or os.path.isdir(p)), None)
        if place is None:
            continue
        real = Path(os.path.realpath(place))
        # A suite's own `.env` is often ignored by git, and the project's must not stand in for it.
        if _is_secret(real, root):
            continue
        if not found:
            _refuse_unsafe(entry, real, (root, base), suite)
        found[real] = None
    return list(found)


def _is_secret(real: Path, root: Path) -> bool:
    return _SECRET.fullmatch(str(real).removeprefix(os.path.join(root, ""))) is not None


def _refuse_unsafe(entry: str, real: Path, homes: Sequence[Path], suite: Path | None) -> None:
    if not any(_holds(os.path.realpath(home), str(real)) for home in homes):
        raise ValueError(f'"{entry}" is a link that leads out of the project. Copy the file in')
    if suite and _holds(str(real), str(suite)):
        raise ValueError(
            f'"{entry}" holds this suite, so the agent would see the answers. '
            "Move the fixtures to a folder of their own"
        )


def _holds(folder: str, path: str) -> bool:
    return f"{path}{os.sep}".startswith(os.path.join(folder, ""))

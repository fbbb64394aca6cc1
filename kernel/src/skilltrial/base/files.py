"""Our own files in a project, and writing a file safely."""

import os
import secrets
from pathlib import Path

STATE_FOLDER = ".skilltrial"


def state_folder(root: Path) -> Path:
    """`.skilltrial/`, which ignores itself in git."""
    folder = root / STATE_FOLDER
    folder.mkdir(exist_ok=True)
    if not (folder / ".gitignore").exists():
        (folder / ".gitignore").write_text("*\n")
    return folder


def write_atomically(path: Path, content: bytes, *, mode: int = 0o666) -> None:
    """Replaces a file whole or not at all, even if the disk fills or the process is killed."""
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)

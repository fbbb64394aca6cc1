"""Files in a folder that an agent has had: no link out is followed, and no pipe is opened."""

import os
import shutil
import stat
from pathlib import Path, PurePosixPath

MAX_READ = 64 * 1024 * 1024


def resolve_inside(folder: Path, path: str) -> Path | None:
    """Where `path` leads from `folder`, following links, or None if that is outside it."""
    root = Path(os.path.realpath(folder))
    try:
        resolved = Path(os.path.realpath(root / path.lstrip("/")))
    except ValueError:
        return None
    return resolved if resolved.is_relative_to(root) else None


def read_inside(folder: Path, path: str, limit: int = MAX_READ) -> bytes | None:
    """A regular file's bytes, or None if there is none inside. Raises ValueError past `limit`."""
    resolved = resolve_inside(folder, path)
    try:
        if resolved is None or not stat.S_ISREG(resolved.lstat().st_mode):
            return None
        with resolved.open("rb") as file:
            if os.fstat(file.fileno()).st_size > limit:
                raise ValueError(f"{path} is larger than {limit >> 20} MiB, too large to read")
            return file.read()
    except OSError:
        return None


def make_room(folder: Path, path: str) -> Path:
    """Makes real folders down to `path` and clears what is there, so a write follows no link."""
    parts = PurePosixPath(os.path.normpath(path)).parts
    if not parts or parts[0] in ("..", "/", "//"):
        raise ValueError(f'"{path}" is not a path inside the folder')
    place = make_folder(folder, "/".join(parts[:-1])) / parts[-1]
    remove(place)
    return place


def make_folder(folder: Path, path: str) -> Path:
    """Makes `path` a real folder, replacing any link or file on the way."""
    for part in PurePosixPath(os.path.normpath(path)).parts:
        if part in ("..", "/", "//"):
            raise ValueError(f'"{path}" is not a path inside the folder')
        folder = folder / part
        if folder.is_symlink() or not folder.is_dir():
            folder.unlink(missing_ok=True)
            folder.mkdir()
    return folder


def write_inside(folder: Path, path: str, data: bytes, mode: int = 0o644) -> Path:
    """Writes a new file below `folder`, replacing whatever is in its place."""
    place = make_room(folder, path)
    with open(os.open(place, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(data)
    place.chmod(mode)
    return place


def remove(path: Path) -> None:
    """Removes a file, link or folder, however deep, even if its permissions were taken away."""
    try:
        is_folder = stat.S_ISDIR(path.lstat().st_mode)
    except FileNotFoundError:
        return
    if not is_folder:
        path.unlink()
        return
    try:
        shutil.rmtree(path)
    except (OSError, RecursionError):
        _remove_stubborn(path)


def _remove_stubborn(top: Path) -> None:
    """Each folder is first moved up beside the others, so that no path grows long."""
    top.chmod(0o700)
    pending = [top]
    while pending:
        folder = pending.pop()
        for child in list(folder.iterdir()):
            if stat.S_ISDIR(child.lstat().st_mode):
                child.chmod(0o700)
                pending.append(child if folder == top else child.rename(top / os.urandom(8).hex()))
            else:
                child.unlink()
        if folder != top:
            folder.rmdir()
    top.rmdir()

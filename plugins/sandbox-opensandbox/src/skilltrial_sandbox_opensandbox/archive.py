"""Folders as tar files. What comes back from a container is untrusted."""

import os
import shutil
import stat
import tarfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

MAX_BYTES = 4 << 30

# Gives a link's target on the other side, from the link's local path and its target on this side.
Relink = Callable[[Path, str], str]


def walk(folder: Path) -> Iterator[tuple[Path, os.stat_result]]:
    """Everything below `folder`, parents first, following no link."""
    for parent, folders, files in os.walk(folder):
        for name in (*folders, *files):
            path = Path(parent, name)
            yield path, path.lstat()


def pack(target: IO[bytes], paths: dict[Path, str], relink: Relink) -> None:
    """Packs files, folders and links under their absolute names in the container."""
    with tarfile.open(fileobj=target, mode="w:gz", compresslevel=1) as tar:
        for path, name in paths.items():
            status = path.lstat()
            member = tarfile.TarInfo(name.lstrip("/"))
            member.mode, member.mtime = stat.S_IMODE(status.st_mode), int(status.st_mtime)
            if stat.S_ISREG(status.st_mode):
                member.size = status.st_size
                with path.open("rb") as file:
                    tar.addfile(member, file)
            elif stat.S_ISLNK(status.st_mode):
                member.type, member.linkname = tarfile.SYMTYPE, relink(path, os.readlink(path))
                tar.addfile(member)
            elif stat.S_ISDIR(status.st_mode):
                # A user other than root could not unpack files into a read-only folder.
                member.type, member.mode = tarfile.DIRTYPE, member.mode | 0o700
                tar.addfile(member)


def unpack(source: IO[bytes], folder: Path, relink: Relink) -> None:
    """Makes `folder` hold just what the archive does. Raises ValueError for a hostile one.

    Each member is newly made, in a folder that was itself newly made, so no write follows a link.
    """
    for path in folder.iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    folders, files, total = {folder}, set[Path](), 0
    with tarfile.open(fileobj=source, mode="r|gz") as tar:
        for member in tar:
            path = folder / member.name
            if path == folder:
                continue
            if path.parent not in folders or ".." in PurePosixPath(member.name).parts:
                raise ValueError(f'"{member.name}" would lie outside its folder')
            if (total := total + member.size + 512) > MAX_BYTES:
                raise ValueError(f"they are larger than {MAX_BYTES >> 30} GiB")
            if member.isdir():
                path.mkdir(member.mode & 0o777 | 0o700)
                folders.add(path)
            elif member.issym():
                path.symlink_to(relink(path, member.linkname))
            elif member.islnk():
                if folder / member.linkname not in files:
                    raise ValueError(f'"{member.name}" is a hard link to a file outside')
                path.hardlink_to(folder / member.linkname)
            elif member.isreg() and (content := tar.extractfile(member)):
                with path.open("xb") as file:
                    shutil.copyfileobj(content, file)
                path.chmod(member.mode & 0o777 | 0o400)
                files.add(path)
            elif hasattr(os, "mkfifo"):
                # Graders see a pipe or device as "some other kind of file", and never open it.
                os.mkfifo(path)

"""The temp folder of one process: it holds every trial's folder, and no agent can see it whole."""

import contextlib
import getpass
import os
import secrets
import stat
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.base.untrusted import remove

_LOCK = "in-use"
_KEEP = "keep"


class Scratch:
    """`base` is shared by all of this user's sweeps, and `folder` is this one's."""

    def __init__(self, project_root: Path) -> None:
        self.base = _base(project_root)
        with FileLock(self.base / ".lock"):
            abandoned = [f for f in self.base.iterdir() if f.is_dir() and _is_abandoned(f)]
            self.folder = self.base / secrets.token_hex(4)
            self.folder.mkdir()
            self._lock = FileLock(self.folder / _LOCK, thread_local=False)
            self._lock.acquire()
        for folder in abandoned:
            _clear(folder)

    def new_folder(self) -> Path:
        """An empty folder whose name says nothing of the trial or its arm."""
        folder = self.folder / secrets.token_hex(5)
        folder.mkdir()
        return folder

    def keep(self, folder: Path) -> None:
        """Spares a trial's folder from every later clearing."""
        (folder / _KEEP).touch()

    def close(self) -> None:
        _clear(self.folder)
        self._lock.release()


def is_held(lock: Path) -> bool:
    """Whether a living process holds a lock. The system frees it even after `kill -9`."""
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False


def _is_abandoned(folder: Path) -> bool:
    return not is_held(folder / _LOCK)


def _clear(folder: Path) -> None:
    with contextlib.suppress(OSError):
        for child in folder.iterdir():
            if not os.path.exists(child / _KEEP):
                with contextlib.suppress(OSError):
                    remove(child)
        folder.rmdir()


def _base(project_root: Path) -> Path:
    candidates = [Path(p).resolve() for p in (tempfile.gettempdir(), "/tmp", "/var/tmp")]
    outside = (p for p in candidates if p.is_dir() and not p.is_relative_to(project_root))
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    base = next(outside, candidates[0]) / f"skilltrial-{user}"
    base.mkdir(mode=0o700, exist_ok=True)
    status = base.lstat()
    if not stat.S_ISDIR(status.st_mode) or (isinstance(user, int) and status.st_uid != user):
        remedy = "Remove it, or set TMPDIR."
        raise ProblemError(Problem("this temp folder is not yours", base, remedy=remedy))
    return base

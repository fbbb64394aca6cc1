"""A workspace at one moment, and what changed between two. All that it holds is untrusted."""

import difflib
import os
import posixpath
import shutil
import stat
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from skilltrial.base.untrusted import MAX_READ, read_inside, resolve_inside
from skilltrial.model.trial import FileChange
from skilltrial.trial.content import ContentStore, hash_file, hash_of

MAX_KEPT = 256 * 1024 * 1024
_SMALL = 4096
_MAX_DIFFED = 256 * 1024
_MAX_DIFF = 8 * 1024 * 1024
# File times are coarse, so one that changed just before a snapshot is read again.
_CLOCK_GRAIN_NS = 2_000_000_000


class _Seen(NamedTuple):
    type: Literal["file", "link", "folder", "other"]
    content: str | None = None
    size: int = 0
    executable: bool = False
    stamp: tuple[int, int, int] = (0, 0, 0)
    mode: int = 0


def in_git(path: str) -> bool:
    return ".git" in path.split("/")


class LiveFiles:
    """The `Files` of a workspace as it is now."""

    def __init__(self, folder: Path, left_out: Callable[[str], bool]) -> None:
        self._folder = folder
        self._left_out = left_out

    def exists(self, path: str) -> bool:
        resolved = resolve_inside(self._folder, path)
        return resolved is not None and os.path.exists(resolved)

    def read(self, path: str) -> bytes | None:
        return read_inside(self._folder, path)

    def paths(self) -> Sequence[str]:
        found = _walk(self._folder, lambda path: in_git(path) or self._left_out(path))
        return sorted(path for path, status in found if stat.S_ISREG(status.st_mode))


class Snapshot:
    """The `Files` of a workspace as it was."""

    def __init__(
        self,
        folder: Path,
        left_out: Callable[[str], bool],
        content: ContentStore,
        earlier: "Snapshot | None" = None,
    ) -> None:
        self._folder = folder
        self._content = content
        self._kept = folder.with_name("before")
        self._held: dict[str, bytes] = {}
        self._taken = time.time_ns()
        self._seen: dict[str, _Seen] = {
            path: self._look(path, status, earlier) for path, status in _walk(folder, left_out)
        }

    def _look(self, path: str, status: os.stat_result, earlier: "Snapshot | None") -> _Seen:
        if stat.S_ISDIR(status.st_mode):
            return _Seen("folder", mode=stat.S_IMODE(status.st_mode))
        if stat.S_ISLNK(status.st_mode):
            return _Seen("link", os.readlink(self._folder / path))
        if not stat.S_ISREG(status.st_mode):
            return _Seen("other")
        stamp = (status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
        known = earlier._seen.get(path) if earlier else None
        settled = earlier and status.st_ctime_ns < earlier._taken - _CLOCK_GRAIN_NS
        if known and settled and known.stamp == stamp:
            return known
        if not status.st_mode & stat.S_IRUSR:
            os.chmod(self._folder / path, stat.S_IMODE(status.st_mode) | stat.S_IRUSR)
        # A sparse file can claim terabytes.
        huge = status.st_size > 16 * MAX_KEPT
        digest = hash_of(repr(stamp).encode()) if huge else hash_file(f"{self._folder}/{path}")
        mode = stat.S_IMODE(status.st_mode)
        return _Seen("file", digest, status.st_size, bool(mode & stat.S_IXUSR), stamp, mode)

    def keep_contents(self) -> None:
        """Saves the files that set-up made, so that they can be read after they change."""
        room = MAX_KEPT
        for path, seen in self._seen.items():
            if seen.type != "file" or ".git/objects/" in path or seen.size > min(room, MAX_READ):
                continue
            if seen.content and seen.size <= _SMALL and path.startswith(".git/"):
                with open(f"{self._folder}/{path}", "rb", buffering=0) as file:
                    self._held[seen.content] = file.read()
            elif seen.content and not self._content.has(seen.content):
                self._kept.mkdir(exist_ok=True)
                shutil.copyfile(self._folder / path, self._kept / seen.content)
                room -= seen.size

    def _find(self, path: str) -> tuple[str, _Seen] | None:
        path = posixpath.normpath(path.lstrip("/") or ".")
        for _ in range(32):
            parts = path.split("/")
            heads = ("/".join(parts[:count]) for count in range(1, len(parts) + 1))
            link = next(
                (h for h in heads if self._seen.get(h, _Seen("other")).type == "link"), None
            )
            if link is None:
                seen = _Seen("folder") if path == "." else self._seen.get(path)
                return seen and (path, seen)
            target = posixpath.join(posixpath.dirname(link), self._seen[link].content or "")
            path = posixpath.normpath(target + path[len(link) :])
        return None

    def exists(self, path: str) -> bool:
        return self._find(path) is not None

    def paths(self) -> Sequence[str]:
        return sorted(p for p, seen in self._seen.items() if seen.type == "file" and not in_git(p))

    def read(self, path: str) -> bytes | None:
        found = self._find(path)
        if not found or found[1].type != "file" or not (digest := found[1].content):
            return None
        if digest in self._held:
            return self._held[digest]
        if found[1].size <= MAX_READ:
            for copy in (self._content.path(digest), self._kept / digest):
                if copy.exists():
                    return copy.read_bytes()
            present = read_inside(self._folder, found[0])
            if present is not None and hash_of(present) == digest:
                return present
        raise ValueError(f"{path} was too large to keep")

    def changes_since(self, before: "Snapshot") -> list[FileChange]:
        """A new folder is listed only if it is empty."""
        changes: list[FileChange] = []
        occupied: set[str] = set()
        for path in sorted(self._seen.keys() | before._seen.keys(), reverse=True):
            old, new = before._seen.get(path), self._seen.get(path)
            seen = new or old
            assert seen
            if old and new and old[:4] == new[:4]:
                continue
            occupied.add(posixpath.dirname(path))
            if seen.type == "folder" and path in occupied and not old:
                continue
            changes.append(
                FileChange(
                    path=path,
                    change="modified" if old and new else "added" if new else "deleted",
                    type=seen.type,
                    before=old.content if old and old.type == "file" else None,
                    after=new.content if new and new.type == "file" else None,
                    size=seen.size,
                    executable=seen.executable,
                    link=seen.content if seen.type == "link" else None,
                )
            )
        return changes[::-1]

    def modes_since(self, before: "Snapshot") -> dict[str, int]:
        """The permissions that laying the changes over `before` would get wrong, by path."""
        modes = {}
        for path, seen in self._seen.items():
            old = before._seen.get(path)
            # A new folder gets its mode from the umask, which may differ by then.
            usual = None if seen.type == "folder" else 0o755 if seen.executable else 0o644
            rebuilt = old.mode if old and old[:4] == seen[:4] else usual
            if seen.type in ("file", "folder") and seen.mode != rebuilt:
                modes[path] = seen.mode
        return modes


def _walk(folder: Path, left_out: Callable[[str], bool]) -> Iterator[tuple[str, os.stat_result]]:
    pending = [""]
    while pending:
        prefix = pending.pop()
        place = f"{folder}/{prefix}"
        if not os.access(place, os.R_OK | os.X_OK):
            os.chmod(place, 0o700)
        with os.scandir(place) as entries:
            for entry in entries:
                if not left_out(path := prefix + entry.name):
                    status = entry.stat(follow_symlinks=False)
                    yield path, status
                    if stat.S_ISDIR(status.st_mode):
                        pending.append(f"{path}/")


def unified_diff(changes: Sequence[FileChange], before: Snapshot, after: Snapshot) -> str:
    parts, room = [], _MAX_DIFF
    for change in changes:
        part = f"diff --git a/{change.path} b/{change.path}\n"
        old = _lines(before, change.path) if change.before else []
        new = _lines(after, change.path) if change.after else []
        if change.type != "file":
            part += f"{change.type} {change.change}{f': {change.link}' if change.link else ''}\n"
        elif old is None or new is None or room < 0:
            part += f"Binary or large file {change.change}, {change.size} bytes\n"
        else:
            old_name = f"a/{change.path}" if change.before else "/dev/null"
            new_name = f"b/{change.path}" if change.after else "/dev/null"
            for line in difflib.unified_diff(old, new, old_name, new_name):
                part += line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n"
        room -= len(part)
        parts.append(part)
    return "".join(parts)


def _lines(files: Snapshot, path: str) -> list[str] | None:
    if files._seen[path].size > _MAX_DIFFED:
        return None
    try:
        data = files.read(path) or b""
    except ValueError:
        return None
    lines = data.splitlines(keepends=True)
    return None if b"\0" in data else [line.decode(errors="replace") for line in lines]

"""Keeps a trial's folder and its copy in the container alike."""

import os
import posixpath
import shlex
import stat
import tarfile
import tempfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath

from skilltrial.api import Policy, SandboxError
from skilltrial_sandbox_opensandbox import archive
from skilltrial_sandbox_opensandbox.container import Container
from skilltrial_sandbox_opensandbox.options import OpenSandboxOptions

FOLDER = "/tmp/skilltrial/trial"
SCRATCH = "/tmp/skilltrial/scratch"


class Mirror:
    """The workspace is at its mount, and the rest of the trial's folder at FOLDER."""

    def __init__(self, policy: Policy, container: Container, options: OpenSandboxOptions) -> None:
        self._policy, self._container = policy, container
        self._parallelism = options.file_transfer_parallelism
        self._places = {
            policy.workspace: PurePosixPath(options.workspace_mount),
            policy.folder: PurePosixPath(FOLDER),
        }
        self._sent: dict[Path, tuple[int, ...]] = {}

    def remote(self, local: Path) -> str:
        for here, there in self._places.items():
            if local.is_relative_to(here):
                return str(there.joinpath(*local.relative_to(here).parts))
        return local.as_posix()

    def _local(self, remote: str) -> str:
        for here, there in self._places.items():
            if PurePosixPath(remote).is_relative_to(there):
                return str(here / PurePosixPath(remote).relative_to(there))
        return remote

    def _link_there(self, link: Path, target: str) -> str:
        """A link is rewritten only if its text would lead elsewhere on the other side."""
        meant = Path(os.path.normpath(link.parent / target))
        reached = posixpath.normpath(PurePosixPath(self.remote(link)).parent / target)
        inside = meant.is_relative_to(self._policy.folder)
        return self.remote(meant) if inside and reached != self.remote(meant) else target

    def _link_here(self, link: Path, target: str) -> str:
        return self._local(target)

    def _survey(self) -> dict[Path, tuple[int, ...]]:
        """A folder's times change with its contents, so only its mode is noted."""
        return {
            path: (s.st_mode,)
            if stat.S_ISDIR(s.st_mode)
            else (s.st_mode, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns)
            for path, s in archive.walk(self._policy.folder)
        }

    def push(self) -> None:
        now = self._survey()
        changed = {p: self.remote(p) for p in now if now[p] != self._sent.get(p)}
        gone = [p for p in self._sent if p not in now or _kind(now[p]) != _kind(self._sent[p])]
        if not changed and not gone:
            return
        # The mount may be a volume, whose own mode and times are not ours to set.
        changed.pop(self._policy.workspace, None)
        removals = b"".join(os.fsencode(self.remote(path)) + b"\0" for path in gone)
        with tempfile.TemporaryFile() as packed:
            archive.pack(packed, changed, self._link_there)
            with open(packed.fileno(), "rb", closefd=False) as body:
                packed.flush()
                self._container.upload({f"{SCRATCH}/up.tgz": body, f"{SCRATCH}/gone": removals})
        self._container.run(
            f"cd {SCRATCH} && xargs -0 rm -rf -- <gone && tar -xpozf up.tgz -C / && rm up.tgz gone"
        )
        self._sent = now

    def pull(self) -> None:
        inside = [p for p in self._policy.writable if p.is_relative_to(self._policy.folder)]
        tops = [p for p in inside if p.is_dir() and not set(p.parents) & set(inside)]
        with ThreadPoolExecutor(self._parallelism) as pool:
            list(pool.map(self._fetch, tops, range(len(tops))))
        self._sent = self._survey()

    def _fetch(self, folder: Path, number: int) -> None:
        there, name = shlex.quote(self.remote(folder)), f"{SCRATCH}/down{number}.tgz"
        self._container.run(
            f"mkdir -p {there}; chmod -R u+rX {there} 2>/dev/null; tar -czf {name} -C {there} ."
        )
        with tempfile.TemporaryFile() as packed:
            self._container.download(name, packed, archive.MAX_BYTES)
            packed.seek(0)
            try:
                archive.unpack(packed, folder, self._link_here)
            except (OSError, ValueError, tarfile.TarError, zlib.error) as error:
                raise SandboxError(f"could not unpack the container's files: {error}") from error


def _kind(state: tuple[int, ...]) -> int:
    return stat.S_IFMT(state[0])

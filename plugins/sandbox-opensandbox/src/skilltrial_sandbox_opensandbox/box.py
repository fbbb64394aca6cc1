"""A box that is a container."""

import base64
import math
import os
import posixpath
import queue
import secrets
import shlex
import threading
import time
from collections.abc import Generator, Mapping
from contextlib import suppress
from pathlib import Path

from skilltrial.api import Box, Command, Exit, Policy, SandboxError
from skilltrial_sandbox_opensandbox import scripts
from skilltrial_sandbox_opensandbox.container import Container
from skilltrial_sandbox_opensandbox.mirror import FOLDER, SCRATCH, Mirror
from skilltrial_sandbox_opensandbox.options import OpenSandboxOptions

_NOT_THE_IMAGES = ("PWD", "OLDPWD", "SHLVL", "_")
_GRACE = 60


class RemoteBox(Box):
    def __init__(self, policy: Policy, options: OpenSandboxOptions, key: str) -> None:
        self._workspace = options.workspace_mount
        self._closing, self._syncing = threading.Lock(), threading.Lock()
        self._closed = False
        self._used = False
        self._container = Container(options, key)
        self._mirror = Mirror(policy, self._container, options)
        try:
            self._environment = self._prepare()
            self.push()
        except BaseException:
            self.close()
            raise

    def _prepare(self) -> dict[str, str]:
        lines: list[str] = []
        folders = shlex.join((FOLDER, SCRATCH, self._workspace))
        self._container.run(f"mkdir -p {folders} && cat /proc/self/environ | base64", lines.append)
        pairs = (
            os.fsdecode(p).partition("=") for p in base64.b64decode("".join(lines)).split(b"\0")
        )
        return {
            name: value
            for name, _, value in pairs
            if name.isidentifier() and name not in _NOT_THE_IMAGES and not name.startswith("EXECD_")
        }

    def path(self, local: Path) -> str:
        return self._mirror.remote(local)

    def environment(self) -> Mapping[str, str]:
        return self._environment

    def push(self) -> None:
        with self._syncing:
            self._check_open()
            self._mirror.push()

    def pull(self) -> None:
        with self._syncing:
            self._check_open()
            if self._used:
                # Fetching replaces whole folders, so what changed here must get there first.
                self._mirror.push()
                self._used = False
                try:
                    self._mirror.pull()
                except BaseException:
                    # A half-fetched folder must never be graded, or sent back as deletions.
                    self.close()
                    raise

    def stream(self, command: Command) -> Generator[bytes | Exit, None, None]:
        self._check_open()
        try:
            launcher = scripts.launcher(command, posixpath.join(self._workspace, command.cwd or ""))
        except ValueError as error:
            yield Exit(127, str(error))
            return
        run = _Run(self._container, launcher, command.stdin)
        deadline = time.monotonic() + (math.inf if command.timeout is None else command.timeout)
        timed_out, words = False, [""]
        try:
            while words[0] != "exit":
                self._used = True
                self._check_open()
                if time.monotonic() > deadline:
                    if timed_out:
                        raise SandboxError("a command in the container could not be stopped")
                    timed_out, deadline = True, time.monotonic() + _GRACE
                    run.end()
                words = [*run.next_line().split(), "", ""]
                if words[0] == "out":
                    yield base64.b64decode(words[1])
            errors = base64.b64decode(words[2]).decode(errors="replace")
            ended = Exit(int(words[1]), errors, timed_out)
        except ValueError as error:
            raise SandboxError(f"the container sent damaged output: {error}") from error
        finally:
            run.abandon()
            self._used = True
            if words[0] != "exit" and not self._closed:
                with suppress(SandboxError):
                    run.end()
        self._check_open()
        yield ended

    def _check_open(self) -> None:
        if self._closed:
            raise SandboxError("the sandbox was closed")

    def close(self) -> None:
        with self._closing:
            if not self._closed:
                self._closed = True
                self._container.destroy()


class _Run:
    """The SDK blocks and calls back, so a thread passes its lines through a short queue."""

    def __init__(self, container: Container, launcher: bytes, stdin: bytes) -> None:
        self._container = container
        self._mark = 1_000_000_000 + secrets.randbelow(1_000_000_000)
        self._base = f"{SCRATCH}/{secrets.token_hex(8)}"
        self._lines: queue.Queue[str | SandboxError] = queue.Queue(16)
        self._abandoned = False
        container.upload({f"{self._base}.sh": launcher, f"{self._base}.in": stdin})
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self) -> None:
        failure = SandboxError("the container's output was cut short")
        try:
            self._container.run(scripts.run(self._base, self._mark), self._put)
        except SandboxError as error:
            failure = error
        finally:
            self._put(failure)

    def _put(self, line: str | SandboxError) -> None:
        while not self._abandoned:
            with suppress(queue.Full):
                self._lines.put(line, timeout=0.1)
                return

    def next_line(self) -> str:
        """The next line, or nothing after a moment."""
        try:
            line = self._lines.get(timeout=0.1)
        except queue.Empty:
            return ""
        if isinstance(line, SandboxError):
            raise line
        return line

    def end(self) -> None:
        self._container.run("/bin/sh -c " + shlex.quote(scripts.end(self._base, self._mark)))

    def abandon(self) -> None:
        self._abandoned = True

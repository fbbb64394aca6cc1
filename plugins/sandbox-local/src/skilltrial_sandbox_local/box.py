"""What the boxes on this machine share: starting, tracking and ending commands."""

import os
import tempfile
import threading
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from skilltrial.api import Box, Command, Exit, Policy, Sandbox, SandboxError
from skilltrial_sandbox_local.process import Process


class Running(Protocol):
    def output(self) -> Generator[bytes, None, Exit]: ...
    def stop(self) -> object: ...
    def close(self) -> None: ...


class LocalBox(Box):
    """Confines nothing by itself. A subclass changes how a command is started."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self._lock = threading.Lock()
        self._running: set[Running] = set()
        self._closed = False

    def start(self, command: Command) -> Running:
        """Starts a command whose `cwd` is absolute. It is never called after `close`."""
        return Process(command)

    def stream(self, command: Command) -> Generator[bytes | Exit, None, None]:
        command = replace(command, cwd=str(self.policy.workspace / (command.cwd or "")))
        with ExitStack() as stack:
            with self._lock:
                self._check_open()
                fault = _fault(command)
                try:
                    running = None if fault else stack.enter_context(closing(self.start(command)))
                except OSError as error:
                    raise SandboxError(f"the sandbox could not start a command: {error}") from error
                if running:
                    self._running.add(running)
                    stack.callback(self._running.discard, running)
            ended = (yield from running.output()) if running else Exit(127, fault)
            self._check_open()
        yield ended

    def _check_open(self) -> None:
        if self._closed:
            raise SandboxError("the sandbox was closed")

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for running in self._running.copy():
            running.stop()


def _fault(command: Command) -> str:
    """Why no system could start the command, or nothing."""
    if not command.argv:
        return "the command is empty"
    if any(not name or "=" in name for name in command.env):
        return 'a variable\'s name is empty or holds "="'
    words = (*command.argv, *command.env, *command.env.values(), command.cwd or "")
    try:
        return "the command holds a NUL character" if b"\0" in os.fsencode("".join(words)) else ""
    except UnicodeEncodeError:
        return "the command holds text that cannot be encoded"


def trial_run(sandbox: Sandbox, environment: Mapping[str, str]) -> str | None:
    """What goes wrong when the sandbox runs a command that does nothing, or None."""
    folder = Path(tempfile.gettempdir()).resolve()
    try:
        with sandbox.open(Policy(folder, Path("/"), hidden=(folder,)), environment) as box:
            done = box.run(Command(("/bin/sh", "-c", ":"), timeout=60))
    except SandboxError as error:
        return str(error)
    return (done.stderr.strip() or f"a command exited {done.code}") if done.code else None

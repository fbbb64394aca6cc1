"""The runner's side of the supervisor: one command, its pipes, and its end."""

import atexit
import marshal
import math
import os
import select
import socket
import subprocess
import sys
import threading
from collections.abc import Generator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from skilltrial.api import Command, Exit, SandboxError

MAX_STDERR = 64 * 1024
CHUNK = 64 * 1024
_LARGEST_PIPE = 1024 * 1024
_OPEN_FILES = 10240
_PATIENCE = 60


class _Supervisor:
    """Started on first use, and again if it was killed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        atexit.register(self._stop)

    def hand_over(self, handles: Sequence[int]) -> None:
        with self._lock:
            for _ in range(2):
                self._running = self._running or self._start()
                channel = self._running[1]
                # Until it answers we keep our copies, since macOS can drop a socket in transit.
                with suppress(ConnectionError):
                    socket.send_fds(channel, [b"."], handles)
                    if channel.recv(1):
                        return
                self._stop()
        raise SandboxError("the process supervisor does not start")

    @staticmethod
    def _start() -> tuple[subprocess.Popen[bytes], socket.socket]:
        import resource

        ours, theirs = socket.socketpair()
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-I", "-S", Path(__file__).with_name("supervisor.py")],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",
                env={k: v for k, v in os.environ.items() if k == "LD_LIBRARY_PATH"},
                start_new_session=True,
            )
        # 256 commands at once need more than the usual 1,024 descriptors.
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < _OPEN_FILES:
            with suppress(ValueError, OSError):
                wanted = _OPEN_FILES if hard < 0 else min(hard, _OPEN_FILES)
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        return process, ours

    def _stop(self) -> None:
        if self._running:
            (process, channel), self._running = self._running, None
            channel.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(1)


_supervisor = _Supervisor()


class Process:
    """A started command. `passed` become its descriptors 3 and up; `ruleset` is Landlock's."""

    def __init__(
        self, command: Command, passed: Sequence[int] = (), ruleset: int | None = None
    ) -> None:
        self._lock = threading.Lock()
        self._answer: str | None = None
        self._input = memoryview(command.stdin)
        request = marshal.dumps(
            {
                "argv": [os.fsencode(word) for word in command.argv],
                "env": [(os.fsencode(k), os.fsencode(v)) for k, v in command.env.items()],
                "cwd": os.fsencode(command.cwd or "/"),
                "timeout": math.inf if command.timeout is None else command.timeout,
                "landlock": ruleset is not None,
            }
        )
        with ExitStack() as theirs, ExitStack() as ours:
            self._control, far = socket.socketpair()
            ours.enter_context(self._control)
            handles = [theirs.enter_context(far).fileno()]
            pipes = []
            for mode in ("wb", "rb", "rb"):
                near_end, far_end = os.pipe() if mode == "rb" else os.pipe()[::-1]
                theirs.callback(os.close, far_end)
                os.set_blocking(near_end, False)
                pipes.append(ours.enter_context(open(near_end, mode, buffering=0)))
                handles.append(far_end)
            self._stdin, self._stdout, self._stderr = pipes
            _supervisor.hand_over([*handles, *passed, *([] if ruleset is None else [ruleset])])
            theirs.close()
            self._control.sendall(len(request).to_bytes(8, "big") + request)
            self._files = ours.pop_all()

    def output(self) -> Generator[bytes, None, Exit]:
        """Yields standard output until the command and all that it started have ended."""
        stdin, stdout, stderr = (f.fileno() for f in (self._stdin, self._stdout, self._stderr))
        control = self._control.fileno()
        poller = select.poll()
        poller.register(stdin, select.POLLOUT)
        for handle in (stdout, stderr, control):
            poller.register(handle, select.POLLIN)
        errors = b""
        while control not in (ready := dict(poller.poll())):
            if stdin in ready and not self._feed():
                poller.unregister(stdin)
                self._stdin.close()
            for handle in ready.keys() - {stdin}:
                if not (chunk := os.read(handle, CHUNK)):
                    poller.unregister(handle)
                elif handle == stdout:
                    yield chunk
                else:
                    errors = (errors + chunk)[-MAX_STDERR:]
        outcome, _, detail = self.stop().partition("\n")[0].partition(" ")
        if outcome not in ("exit", "timeout"):
            raise SandboxError(f"the sandbox failed: {detail or 'its supervisor was killed'}")
        if rest := self._stdout.read(_LARGEST_PIPE):
            yield rest
        errors = (errors + (self._stderr.read(_LARGEST_PIPE) or b""))[-MAX_STDERR:]
        return Exit(int(detail), errors.decode(errors="replace"), outcome == "timeout")

    def _feed(self) -> bool:
        """Sends some input, and says whether more is to go."""
        try:
            self._input = self._input[self._stdin.write(self._input[:CHUNK]) or 0 :]
        except BrokenPipeError:
            return False
        return bool(self._input)

    def stop(self) -> str:
        """Ends the tree, waits until it is gone, and gives the keeper's answer. For any thread."""
        with self._lock:
            if self._answer is None:
                answer = b""
                with suppress(OSError):
                    self._control.shutdown(socket.SHUT_WR)
                with suppress(OSError):
                    self._control.settimeout(_PATIENCE)
                    while not answer.endswith(b"\n") and (chunk := self._control.recv(4096)):
                        answer += chunk
                self._answer = answer.decode(errors="replace")
            return self._answer

    def close(self) -> None:
        self.stop()
        self._files.close()

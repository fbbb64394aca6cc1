"""Commands on a system that cannot fork or poll a pipe: Windows."""

import shutil
import subprocess
import threading
import time
from collections.abc import Callable, Generator
from contextlib import suppress

import psutil

from skilltrial.api import Command, Exit
from skilltrial_sandbox_local.box import LocalBox, Running
from skilltrial_sandbox_local.process import CHUNK, MAX_STDERR


class PortableBox(LocalBox):
    def start(self, command: Command) -> Running:
        return _Watched(command)


class _Watched:
    """With no supervisor, descendants are noted as they appear, so a quick daemon can be missed."""

    def __init__(self, command: Command) -> None:
        self._errors = b""
        self._timed_out = False
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._process: psutil.Popen | None = None
        program = shutil.which(command.argv[0], path=command.env.get("PATH")) or command.argv[0]
        try:
            self._process = psutil.Popen(
                [program, *command.argv[1:]],
                env=dict(command.env),
                cwd=command.cwd,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
            )
        except OSError as error:
            self._errors = f"cannot start {command.argv[0]}: {error}".encode(errors="replace")
            return
        jobs: tuple[Callable[[psutil.Popen, Command], None], ...]
        jobs = (self._watch, self._collect_errors, self._feed)
        for job in jobs:
            thread = threading.Thread(target=job, args=(self._process, command), daemon=True)
            self._threads.append(thread)
            thread.start()

    def _watch(self, process: psutil.Popen, command: Command) -> None:
        tree: set[psutil.Process] = {process}
        started = time.monotonic()
        while process.poll() is None and not self._timed_out:
            stopping = self._stopping.wait(0.05)
            with suppress(psutil.Error):
                tree.update(process.children(recursive=True))
            if stopping:
                break
            if command.timeout is not None and process.poll() is None:
                self._timed_out = time.monotonic() - started > command.timeout
        for member in tree:
            with suppress(psutil.Error):
                member.kill()
        process.wait()

    def _collect_errors(self, process: psutil.Popen, command: Command) -> None:
        with process.stderr as pipe:
            while chunk := pipe.read1(CHUNK):
                self._errors = (self._errors + chunk)[-MAX_STDERR:]

    def _feed(self, process: psutil.Popen, command: Command) -> None:
        with suppress(OSError), process.stdin as pipe:
            pipe.write(command.stdin)

    def output(self) -> Generator[bytes, None, Exit]:
        while self._process and (chunk := self._process.stdout.read1(CHUNK)):
            yield chunk
        for thread in self._threads:
            thread.join()
        code = self._process.returncode if self._process else 127
        return Exit(code, self._errors.decode(errors="replace"), self._timed_out)

    def stop(self) -> None:
        self._stopping.set()
        if self._threads:
            self._threads[0].join()

    def close(self) -> None:
        self.stop()
        if self._process:
            self._process.stdout.close()

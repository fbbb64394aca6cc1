"""A sandbox runs commands over a workspace, under a policy."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Self

from skilltrial.contracts.plugin import Plugin

MAX_OUTPUT = 8 * 1024 * 1024


@dataclass(frozen=True)
class Policy:
    """What commands may touch. Paths are absolute, with links resolved, and may not exist.

    Only `writable` can be written. All else can be read but `hidden`. Where paths nest, the
    deepest decides, so a `readable` or `writable` path can lie inside a hidden one. `folder` is the
    trial's own: it holds the workspace, home and temp folder, and is what a remote box mirrors.
    """

    folder: Path
    workspace: Path
    writable: tuple[Path, ...] = ()
    readable: tuple[Path, ...] = ()
    hidden: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Command:
    """A program to run. Paths are as the box sees them, and `cwd` defaults to the workspace.

    `env` is the whole environment: a box adds none of the caller's, and puts no value on a command
    line. `stdin` is sent, then closed. `timeout` is in seconds.
    """

    argv: tuple[str, ...]
    env: Mapping[str, str] = field(default_factory=dict, repr=False)
    cwd: str | None = None
    stdin: bytes = b""
    timeout: float | None = None


@dataclass(frozen=True)
class Exit:
    """How a command ended. `stderr` is its last 64 KiB. Code 127 means that it could not start."""

    code: int
    stderr: str = ""
    timed_out: bool = False


@dataclass(frozen=True)
class Completed:
    """A finished command. `stdout` is its last 8 MiB."""

    code: int
    stdout: str
    stderr: str
    timed_out: bool = False


class SandboxError(Exception):
    """The sandbox itself failed or was closed, as opposed to a command in it."""


class Box(ABC):
    """An open sandbox. Only `stream` and `close` are needed for one on this machine."""

    @abstractmethod
    def stream(self, command: Command) -> Generator[bytes | Exit, None, None]:
        """Yields chunks of standard output as they come, then one `Exit`.

        When the command exits, times out, or the generator is closed, every process that it
        started is ended. Raises SandboxError if the box is closed, before or meanwhile.
        """

    @abstractmethod
    def close(self) -> None:
        """Ends all that still runs. It may be called twice, and from another thread."""

    def run(self, command: Command) -> Completed:
        """Runs a command to its end."""
        output = bytearray()
        with closing(self.stream(command)) as chunks:
            for chunk in chunks:
                if isinstance(chunk, Exit):
                    stdout = output.decode(errors="replace")
                    return Completed(chunk.code, stdout, chunk.stderr, chunk.timed_out)
                output += chunk
                del output[:-MAX_OUTPUT]
        raise SandboxError("the sandbox did not say how the command ended")

    def path(self, local: Path) -> str:
        """A path below the policy's folder, as commands see it."""
        return str(local)

    def environment(self) -> Mapping[str, str]:
        """For a remote box, its own base variables, such as PATH."""
        return {}

    def push(self) -> None:  # noqa: B027
        """For a remote box, sends what the kernel changed in the policy's folder."""

    def pull(self) -> None:  # noqa: B027
        """For a remote box, fetches what commands changed in the writable folders."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Sandbox(Plugin, ABC):
    """Entry point group `skilltrial.sandboxes`.

    Attributes:
        confines: False if it enforces no policy.
        remote: True if commands run on another machine, with its own programs and no logins.
    """

    confines: ClassVar[bool] = True
    remote: ClassVar[bool] = False

    @abstractmethod
    def unavailable(self, environment: Mapping[str, str]) -> str | None:
        """Why it cannot work here and how to fix that, or None. `environment` is the caller's."""

    @abstractmethod
    def open(self, policy: Policy, environment: Mapping[str, str]) -> Box:
        """Opens a box. `environment` is the caller's, for the sandbox's own use only."""

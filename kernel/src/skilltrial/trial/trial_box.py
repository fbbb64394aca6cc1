"""Where one trial runs: its folders, its sandbox and its environment."""

import functools
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from skilltrial.base.plain_text import strip_ansi
from skilltrial.contracts.sandbox import Box, Command, Completed, Policy, Sandbox
from skilltrial.model.trial import Phase, UnmeasurableError
from skilltrial.trial.credentials import Access
from skilltrial.trial.environment import secrets_among
from skilltrial.trial.redaction import Redactor

if TYPE_CHECKING:
    from skilltrial.trial.machine import Machine

_GIT_IDENTITY = "[user]\n\tname = skilltrial\n\temail = skilltrial@localhost\n"


class Site:
    """An open box over a trial's folders.

    `skills` holds read-only copies of the skills, `support` the files of MCP servers, and `grading`
    what graders provide, which is empty until the agent has finished. A judge's site is `over`
    another's workspace, and cannot write to it.
    """

    def __init__(
        self,
        machine: "Machine",
        sandbox: Sandbox,
        access: Access | None,
        redactor: Redactor,
        over: "Site | None" = None,
    ) -> None:
        self.machine = machine
        self.sandbox = sandbox
        self.redactor = redactor
        self.folder: Path = over.folder if over else machine.scratch.new_folder()
        own = self.folder / f"judge{next(machine.counter)}" if over else self.folder
        self.workspace = self.folder / "workspace"
        self.home, self.temp = own / "home", own / "tmp"
        self._given = own / "given"
        readable = [self._given]
        writable = [self.home, self.temp]
        (readable if over else writable).append(self.workspace)
        for folder in (*readable, *writable):
            folder.mkdir(parents=True, exist_ok=True)
        (self.home / ".gitconfig").write_text(_GIT_IDENTITY)
        if not sandbox.remote:
            readable += machine.interpreter_paths
            readable += access.harness.readable_paths(access.program or "") if access else ()
            links = access.login.links.values() if access and access.login else ()
            writable += [real.resolve() for real in links]
        policy = Policy(self.folder, self.workspace, (*writable,), (*readable,), machine.hidden)
        self.box: Box = machine.open_box(sandbox, policy)
        self.env = dict(self.box.environment() if sandbox.remote else machine.inherited)
        home, temp = self.box.path(self.home), self.box.path(self.temp)
        self.env |= {"HOME": home, "TMPDIR": temp}
        if sys.platform == "win32":
            self.env |= {"USERPROFILE": home, "TEMP": temp, "TMP": temp}
        redactor.add(secrets_among(self.env))

    def _made(self, name: str) -> Path:
        (folder := self._given / name).mkdir(exist_ok=True)
        return folder

    @functools.cached_property
    def skills(self) -> Path:
        return self._made("skills")

    @functools.cached_property
    def support(self) -> Path:
        return self._made("support")

    @functools.cached_property
    def grading(self) -> Path:
        return self._made("grading")

    def add_variables(self, variables: Mapping[str, str]) -> None:
        self.env |= variables
        self.redactor.add(secrets_among(variables))

    def run(
        self,
        argv: Sequence[str],
        *,
        cwd: str = ".",
        env: Mapping[str, str] | None = None,
        stdin: bytes = b"",
        timeout: float | None = None,
    ) -> Completed:
        """Runs a command with no key, keeping the local files and a remote box in step."""
        self.box.push()
        place = self.box.path(self.workspace / cwd)
        done = self.box.run(Command((*argv,), {**self.env, **(env or {})}, place, stdin, timeout))
        self.box.pull()
        return done

    def find_program(self, names: Iterable[str]) -> str | None:
        """The first of some programs that is on the sandbox's PATH."""
        script = 'for name do command -v -- "$name" && exit; done; exit 1'
        done = self.run(("sh", "-c", script, "sh", *names), timeout=60)
        return done.stdout.strip() if done.code == 0 else None

    def close(self) -> None:
        self.machine.close_box(self.box)


def require_success(done: Completed, what: str, phase: Phase = "setup") -> None:
    if done.timed_out:
        raise UnmeasurableError(phase, f"{what} ran out of time", "timeout")
    if done.code != 0:
        detail = strip_ansi(done.stderr.strip() or done.stdout.strip())[-1000:]
        raise UnmeasurableError(phase, f"{what} exited {done.code}: {detail or 'no output'}")

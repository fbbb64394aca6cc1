"""Linux namespaces, through bubblewrap: a read-only view of the machine, and its own processes."""

import os
import shutil
import sys
from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pydantic import Field

from skilltrial.api import Box, Command, Exit, PluginOptions, Policy, Sandbox, SandboxError
from skilltrial_sandbox_local.box import LocalBox, trial_run
from skilltrial_sandbox_local.process import Process
from skilltrial_sandbox_local.rules import Rule, existing, parents, rules_of

# Root keeps its capabilities unless told otherwise, and could then unmount what hides a path.
_BASE = (
    *("--die-with-parent", "--unshare-pid", "--unshare-ipc", "--cap-drop", "ALL"),
    *("--ro-bind", "/", "/", "--dev", "/dev", "--proc", "/proc"),
)
_SYSTEM_SOCKETS = ("docker.sock", "containerd", "podman", "dbus", "systemd/private")
_USER_SOCKETS = ("docker.sock", "podman", "bus", "systemd", "gnupg", "keyring")
# bubblewrap takes at most 9,000 arguments, so past this many rules we spend two on each, not four.
_MANY_RULES = 1500


class BubblewrapOptions(PluginOptions):
    service_sockets: bool = Field(
        False, description="Let commands reach Docker, D-Bus, systemd and key agents."
    )


class Bubblewrap(Sandbox):
    Options = BubblewrapOptions

    def unavailable(self, environment: Mapping[str, str]) -> str | None:
        if sys.platform != "linux":
            return "it needs Linux"
        if not shutil.which("bwrap", path=environment.get("PATH")):
            return "bwrap is not on PATH. Install the bubblewrap package"
        if fault := trial_run(self, environment):
            return f"{fault}. It needs bubblewrap 0.5 or later, and leave to make user namespaces"
        return None

    def open(self, policy: Policy, environment: Mapping[str, str]) -> Box:
        if not (program := shutil.which("bwrap", path=environment.get("PATH"))):
            raise SandboxError("bwrap is not on PATH")
        sockets = [] if self.options.service_sockets else _service_sockets(environment)
        return _BubblewrapBox(policy, os.path.abspath(program), rules_of(policy, sockets))


def _service_sockets(environment: Mapping[str, str]) -> list[Path]:
    """Services that would act for a command outside its box. A read-only mount stops no socket."""
    runtime = environment.get("XDG_RUNTIME_DIR") or f"/run/user/{os.getuid()}"
    paths = [f"/run/{name}" for name in _SYSTEM_SOCKETS]
    paths += [f"{runtime}/{name}" for name in _USER_SOCKETS]
    paths.append(environment.get("SSH_AUTH_SOCK", ""))
    return [Path(os.path.realpath(path)) for path in paths if os.path.exists(path)]


def _mounts(rules: Sequence[Rule]) -> list[str]:
    """A hidden folder becomes an empty private one, and a hidden file one that cannot be opened."""
    holders = {p for rule in rules if rule.access != "hidden" for p in parents(rule.path)}
    mounts, last = [], []
    for path, access, _ in rules:
        if access != "hidden":
            mounts += ["--bind" if access == "writable" else "--ro-bind", path, path]
        elif not os.path.isdir(path):
            mounts += ["--ro-bind", "/dev/null", path]
        elif path in holders:
            mounts += ["--tmpfs", path]
            last += ["--remount-ro", path]
        else:
            # Each remount reads the whole mount table, so permissions are much cheaper.
            mounts += ["--perms", "0555"] if len(rules) < _MANY_RULES else []
            mounts += ["--tmpfs", path]
    return mounts + last


class _BubblewrapBox(LocalBox):
    def __init__(self, policy: Policy, program: str, rules: Sequence[Rule]) -> None:
        super().__init__(policy)
        self._program, self._rules = program, rules

    def start(self, command: Command) -> Process:
        # The variables go in a file: on the command line anyone could read them, and in bwrap's
        # own environment LD_PRELOAD would run the agent's code before it is confined.
        words = [*_BASE, *_mounts(existing(self._rules)), "--chdir", str(command.cwd)]
        for name, value in command.env.items():
            words += ["--setenv", name, value]
        argv = (self._program, "--args", "3", "--json-status-fd", "4", "--", *command.argv)
        with open(os.memfd_create("arguments"), "w+b") as arguments:
            arguments.write(os.fsencode("\0".join(words) + "\0"))
            arguments.seek(0)
            return _Wrapped(replace(command, argv=argv, env={}, cwd="/"), arguments.fileno())


class _Wrapped(Process):
    """bwrap exits 1 for its own failures too, but reports an exit code only for a real command."""

    def __init__(self, command: Command, arguments: int) -> None:
        self._status = os.memfd_create("status")
        try:
            super().__init__(command, (arguments, self._status))
        except BaseException:
            os.close(self._status)
            raise
        self._files.callback(os.close, self._status)

    def output(self) -> Generator[bytes, None, Exit]:
        ended = yield from super().output()
        if ended.code != 1 or b'"exit-code"' in os.pread(self._status, 4096, 0):
            return ended
        if ended.stderr.startswith(("bwrap: execvp", "bwrap: Can't chdir")):
            return Exit(127, ended.stderr)
        raise SandboxError(ended.stderr.strip() or "bwrap failed, and gave no reason")

"""Linux's Landlock, which needs no install and no privilege."""

import ctypes
import functools
import os
import stat
import struct
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from skilltrial.api import Box, Command, Policy, Sandbox, SandboxError
from skilltrial_sandbox_local.box import LocalBox, trial_run
from skilltrial_sandbox_local.process import Process
from skilltrial_sandbox_local.rules import Access, Rule, existing, parents, rules_of

# From linux/landlock.h. The call numbers are the same on every architecture.
_CREATE_RULESET, _ADD_RULE, _PATH_BENEATH = 444, 445, 1
_EXECUTE, _WRITE_FILE, _READ_FILE, _READ_DIR, _TRUNCATE = 1, 2, 4, 8, 1 << 14
_READ = _EXECUTE | _READ_FILE | _READ_DIR
_ON_FILES = _EXECUTE | _WRITE_FILE | _READ_FILE | _TRUNCATE
_SCOPE_SOCKETS_AND_SIGNALS = 3

# The rest of /dev is hidden, or root could read hidden files off the disk.
_DEVICES = tuple(
    Path("/dev", name)
    for name in ("null", "zero", "full", "random", "urandom", "tty", "ptmx", "pts")
)


class Landlock(Sandbox):
    def unavailable(self, environment: Mapping[str, str]) -> str | None:
        if sys.platform != "linux":
            return "it needs Linux"
        # Version 1 forbids every move between folders, which breaks ordinary tools.
        if _version() < 2:
            return "it needs Linux 5.19 or later, with landlock among the kernel's `lsm=` modules"
        return trial_run(self, environment)

    def open(self, policy: Policy, environment: Mapping[str, str]) -> Box:
        rules = rules_of(replace(policy, writable=(*policy.writable, *_DEVICES)), [Path("/dev")])
        for rule in rules:
            if rule.around == "writable":
                raise SandboxError(f"Landlock cannot protect {rule.path} inside a writable folder")
        return _LandlockBox(policy, rules)


class _LandlockBox(LocalBox):
    """Keeps its ruleset from one command to the next, until a path appears or goes."""

    def __init__(self, policy: Policy, rules: Sequence[Rule]) -> None:
        super().__init__(policy)
        self._rules = rules
        self._built: tuple[list[Rule], int] | None = None

    def start(self, command: Command) -> Process:
        present = existing(rule for rule in self._rules if rule.access != "hidden")
        if self._built is None or self._built[0] != present:
            self._release()
            self._built = present, _ruleset(self._rules)
        return Process(command, ruleset=self._built[1])

    def close(self) -> None:
        super().close()
        with self._lock:
            self._release()

    def _release(self) -> None:
        if self._built:
            os.close(self._built[1])
            self._built = None


def _grants(rules: Sequence[Rule]) -> Iterator[tuple[str, Access]]:
    """Landlock cannot deny, so a path is hidden by allowing the others in each folder above it."""
    named = {rule.path for rule in rules}
    above = {p for rule in existing(rules) if rule.access == "hidden" for p in parents(rule.path)}
    pending: list[tuple[str, Access]] = [("/", "readable")]
    pending += [(rule.path, rule.access) for rule in rules if rule.access != "hidden"]
    while pending:
        path, access = pending.pop()
        if path not in above:
            yield path, access
            continue
        with suppress(OSError), os.scandir(path) as entries:
            pending += [(entry.path, access) for entry in entries if entry.path not in named]


def _ruleset(rules: Sequence[Rule]) -> int:
    version = _version()
    everything = (_TRUNCATE << 1 if version >= 3 else _TRUNCATE) - 1
    attributes = struct.pack("QQQ", everything, 0, _SCOPE_SOCKETS_AND_SIGNALS * (version >= 6))
    ruleset = _call(_CREATE_RULESET, attributes, len(attributes), 0)
    for path, access in _grants(rules):
        # A path that has gone, or that Landlock refuses, stays out of reach, which is safe.
        with suppress(OSError):
            handle = os.open(path, os.O_PATH | os.O_NOFOLLOW)
            try:
                rights = everything if access == "writable" else _READ
                if not stat.S_ISDIR(os.fstat(handle).st_mode):
                    rights &= _ON_FILES
                _call(_ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", rights, handle), 0)
            finally:
                os.close(handle)
    return ruleset


@functools.cache
def _version() -> int:
    try:
        return _call(_CREATE_RULESET, 0, 0, 1)
    except OSError:
        return 0


@functools.cache
def _libc() -> ctypes.PyDLL:
    # These calls take microseconds: giving up the interpreter lock for each would cost more.
    return ctypes.PyDLL(None, use_errno=True)


def _call(*arguments: int | bytes) -> int:
    words = (ctypes.c_long(word) if isinstance(word, int) else word for word in arguments)
    result: int = _libc().syscall(*words)
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result

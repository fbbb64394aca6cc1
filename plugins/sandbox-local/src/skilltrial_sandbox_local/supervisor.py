"""A program that starts commands, and sees to it that nothing they start outlives them.

A runner starts it once, and it forks a keeper for each command, which is far cheaper than a new
interpreter. A keeper ends its command's whole tree when the command exits, when time runs out, or
when its socket to the runner closes. The system closes that socket however the runner dies.

It runs as a script with `-I -S`, so it imports only the standard library.
"""

import ctypes
import fcntl
import marshal
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NoReturn

LINUX = sys.platform == "linux"
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER, _PR_SET_NO_NEW_PRIVS = 1, 36, 38
_LANDLOCK_RESTRICT_SELF, _CAPABILITY_VERSION = 446, 0x20080522

_libc = ctypes.CDLL(None, use_errno=True)
_execvp = _libc.execvp
if LINUX:
    _prctl = _libc.prctl
    _prctl.argtypes = [ctypes.c_int, *[ctypes.c_ulong] * 4]


def serve(runner: socket.socket) -> None:
    """Each byte from the runner carries a command's socket, its three streams, and any extras."""
    os.environ.clear()
    _adopt_orphans()
    wake = _wake_on_exits()
    keepers: set[int] = set()
    sources = [runner.fileno(), wake[0]]
    while runner.fileno() in sources or keepers:
        ready = select.select(sources, [], [])[0]
        if wake[0] in ready:
            os.read(wake[0], 4096)
            _collect(keepers)
        if runner.fileno() not in ready:
            continue
        try:
            message, handles, _, _ = socket.recv_fds(runner, 1, 8)
        except OSError:
            message = b""
        if not message:
            sources.remove(runner.fileno())
            continue
        with suppress(OSError):
            runner.send(message)
            keepers.add(os.fork() or _become_keeper(handles, (runner.fileno(), *wake)))
        for handle in handles:
            os.close(handle)


def _collect(keepers: set[int]) -> None:
    """Reaps keepers. The processes of one that was killed come to us, and are ended here."""
    orphans = False
    for pid, status in _exited():
        orphans = orphans or status != 0 or pid not in keepers
        keepers.discard(pid)
    if orphans and LINUX:
        for pid in set(_children()) - keepers:
            _kill(pid)


def _become_keeper(handles: list[int], foreign: tuple[int, ...]) -> NoReturn:
    code = 1
    try:
        for handle in foreign:
            os.close(handle)
        _keep(handles[0], handles[1:])
        code = 0
    finally:
        os._exit(code)


def _keep(control: int, handles: list[int]) -> None:
    """Runs one command, and answers with a line: `exit N` or `timeout N`."""
    _adopt_orphans()
    wake = _wake_on_exits()[0]
    request = marshal.loads(_read(control, int.from_bytes(_read(control, 8), "big")))
    child = os.fork() or _become_command(request, control, handles)
    outcome, code = "exit", None
    try:
        for handle in handles:
            os.close(handle)
        deadline = time.monotonic() + request["timeout"]
        while code is None:
            left = deadline - time.monotonic()
            ready = select.select([control, wake], [], [], min(max(left, 0), 3600))[0]
            if wake in ready:
                os.read(wake, 4096)
            statuses = dict(_exited())
            if child in statuses:
                code = os.waitstatus_to_exitcode(statuses[child])
            elif control in ready or left <= 0:
                outcome, code = "exit" if control in ready else "timeout", -signal.SIGKILL
    finally:
        _end_tree(child)
    with suppress(OSError):
        os.write(control, f"{outcome} {code if code >= 0 else 128 - code}\n".encode())


def _read(handle: int, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (chunk := os.read(handle, size - len(data))):
            raise EOFError
        data += chunk
    return data


def _become_command(request: dict[str, Any], control: int, handles: list[int]) -> NoReturn:
    """`handles` become descriptors 0, 1, 2 and so on. A failure to confine answers `failed`."""
    try:
        try:
            control = fcntl.fcntl(control, fcntl.F_DUPFD_CLOEXEC, 64)
            os.setsid()
            if LINUX:
                _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
            if request["landlock"]:
                _restrict(handles.pop())
            moved = [fcntl.fcntl(handle, fcntl.F_DUPFD_CLOEXEC, 64) for handle in handles]
            for number, handle in enumerate(moved):
                os.dup2(handle, number)
            os.closerange(len(moved), 64)
        except Exception as error:
            os.write(control, f"failed {error}\n".encode())
        else:
            _execute(request["argv"], request["env"], request["cwd"])
    finally:
        os._exit(127)


def _restrict(ruleset: int) -> None:
    """Enters a Landlock domain with no capabilities, since root's would lead around it."""
    header, nothing = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION, 0), (ctypes.c_uint32 * 6)()
    if (
        _prctl(_PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
        or _libc.syscall(*map(ctypes.c_long, (_LANDLOCK_RESTRICT_SELF, ruleset, 0)))
        or _libc.capset(header, nothing)
    ):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _execute(argv: list[bytes], env: list[tuple[bytes, bytes]], cwd: bytes) -> None:
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, and exec keeps that.
        signal.signal(number, signal.SIG_DFL)
    for name, value in env:
        os.putenv(name, value)
    try:
        os.chdir(cwd)
    except OSError as error:
        os.write(2, b"cannot enter %s: %s\n" % (cwd, str(error.strerror).encode()))
        return
    # The C function, as bubblewrap and sandbox-exec use: it also runs a script with no `#!` line.
    _execvp(argv[0], (ctypes.c_char_p * (len(argv) + 1))(*argv, None))
    os.write(2, b"cannot start %s: %s\n" % (argv[0], os.strerror(ctypes.get_errno()).encode()))


def _adopt_orphans() -> None:
    if LINUX:
        _prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def _wake_on_exits() -> tuple[int, int]:
    """A pipe that becomes readable when a child exits."""
    pipe = os.pipe()
    os.set_blocking(pipe[1], False)
    signal.signal(signal.SIGCHLD, lambda number, frame: None)
    signal.set_wakeup_fd(pipe[1], warn_on_full_buffer=False)
    return pipe


def _exited() -> Iterator[tuple[int, int]]:
    with suppress(ChildProcessError):
        while (found := os.waitpid(-1, os.WNOHANG))[0]:
            yield found


def _end_tree(leader: int) -> None:
    """On Linux every orphan becomes our child, so the tree has ended when no child is left."""
    if not LINUX:
        for pid in _relatives(leader):
            _kill(pid)
    with suppress(ChildProcessError):
        while True:
            if os.waitpid(-1, os.WNOHANG)[0]:
                continue
            children = _children() if LINUX else [leader]
            for pid in children:
                _kill(pid)
            if children:
                os.waitpid(-1, 0)


def _kill(pid: int) -> None:
    """Its whole group goes at once, so that a process cannot fork faster than we kill."""
    with suppress(OSError):
        if (group := os.getpgid(pid)) != os.getpgrp():
            os.killpg(group, signal.SIGKILL)
    with suppress(OSError):
        os.kill(pid, signal.SIGKILL)


def _children() -> list[int]:
    me = os.getpid()
    with suppress(OSError), open(f"/proc/self/task/{me}/children", "rb") as file:
        return [int(word) for word in file.read().split()]
    found = []
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError, IndexError), open(f"/proc/{name}/stat", "rb") as file:
            if int(file.read().rpartition(b")")[2].split()[1]) == me:
                found.append(int(name))
    return found


def _relatives(leader: int) -> set[int]:
    """The leader's group and all that descend from it: the best to be had with no subreaper."""
    with os.popen("/bin/ps -A -o pid= -o ppid= -o pgid=") as listing:
        rows = [tuple(map(int, line.split())) for line in listing]
    found = {pid for pid, _, group in rows if group == leader}
    while more := {pid for pid, parent, _ in rows if parent in found} - found:
        found |= more
    return found


if __name__ == "__main__":
    serve(socket.socket(fileno=0))

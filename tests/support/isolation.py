"""Keeps tests away from the caller's accounts: a bare environment, and no network but loopback."""

import atexit
import ctypes
import fcntl
import os
import shutil
import socket
import struct
import sys
import tempfile
from pathlib import Path

REPOSITORY = Path(__file__).parents[2]
BUILD = REPOSITORY / ".build"
SHARED = (REPOSITORY.parent / "shared").resolve()

_KEPT = ("CI", "TERM", "PYTEST_", "SKILLTRIAL_TEST_")
_CLONE_NEWUSER, _CLONE_NEWNET, _SIOCSIFFLAGS, _IFF_UP = 0x10000000, 0x40000000, 0x8914, 1


def isolate():
    """Isolates this process and all that it starts. Returns whether the network is cut off."""
    if "SKILLTRIAL_TEST_OFFLINE" not in os.environ:
        _clear_environment()
        os.environ["SKILLTRIAL_TEST_OFFLINE"] = "1" if _enter_network_namespace() else ""
    return bool(os.environ["SKILLTRIAL_TEST_OFFLINE"])


def _clear_environment():
    """PATH gets our own installs and the system's tools, so no agent of the caller's is found."""
    home = Path(tempfile.mkdtemp(prefix="skilltrial-tests-")).resolve()
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    tools = home / "tools"
    tools.mkdir()
    for name in ("git", "node", "make", "rg", "bwrap"):
        if found := shutil.which(name):
            (tools / name).symlink_to(found)
    path = [BUILD / "agents" / "bin", Path(sys.executable).parent, tools, "/usr/bin", "/bin"]
    kept = {k: v for k, v in os.environ.items() if k.startswith(_KEPT)}
    os.environ.clear()
    os.environ.update(kept, HOME=str(home), LANG="C.UTF-8", PATH=os.pathsep.join(map(str, path)))


def _enter_network_namespace():
    if sys.platform != "linux":
        return False
    libc, user, group = ctypes.CDLL(None), os.getuid(), os.getgid()
    if libc.unshare(_CLONE_NEWNET) != 0:
        if libc.unshare(_CLONE_NEWUSER | _CLONE_NEWNET) != 0:
            return False
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SIOCSIFFLAGS, struct.pack("16sH14x", b"lo", _IFF_UP))
    return True

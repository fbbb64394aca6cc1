"""Waiting for things to happen, and finding the processes that a test started."""

import time
from contextlib import suppress

import psutil


def eventually(condition, timeout=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def working_in(folder, name=None):
    """The live processes, of any `name` by default, whose current folder is below `folder`."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if f"{process.cwd()}/".startswith(f"{folder}/") and name in (None, process.name()):
                found.append(process)
    return found

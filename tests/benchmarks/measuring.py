"""Timing a command, and saying whether a target was met."""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.support.project import Scratch

SKILLTRIAL = (sys.executable, "-m", "skilltrial")


@dataclass
class Cost:
    """`megabytes` is the peak of the command's own process.

    `cpu` is the whole machine's, as a parent's figures miss what ran in a process namespace.
    """

    wall: float
    cpu: float
    megabytes: float


@contextlib.contextmanager
def project():
    with tempfile.TemporaryDirectory() as folder:
        yield Scratch(Path(folder))


def measure(scratch, *argv, code=0):
    with tempfile.TemporaryFile() as output:
        began, busy = time.perf_counter(), _busy_seconds()
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        process = subprocess.Popen(
            list(map(str, argv)), cwd=scratch.root, env=scratch.env, **streams
        )
        sizes, ended = [0], threading.Event()
        threading.Thread(target=_watch, args=(process.pid, sizes, ended), daemon=True).start()
        process.wait()
        wall, cpu = time.perf_counter() - began, _busy_seconds() - busy
        ended.set()
        output.seek(0)
        assert process.returncode == code, output.read()[-3000:].decode(errors="replace")
    return Cost(wall, cpu, max(sizes) / 1e6)


def _busy_seconds():
    times = psutil.cpu_times()
    return times.user + times.nice + times.system


def _watch(pid, sizes, ended):
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        while not ended.wait(0.05):
            sizes.append(process.memory_info().rss)


def medians(times, **runners):
    """Each runner's median, taking turns so that a slow spell of the machine falls on them all."""
    rounds = [{name: runner() for name, runner in runners.items()} for _ in range(times)]
    return {name: statistics.median(each[name] for each in rounds) for name in runners}


def target(name, figure, met):
    print(f"{'met   ' if met else 'MISSED'}  {name}: {figure}", flush=True)
    return met

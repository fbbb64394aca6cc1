"""A Dask scheduler and workers on loopback, as separate processes with homes of their own."""

import json
import os
import subprocess
import sys
from contextlib import suppress

import psutil

from tests.support.processes import eventually

QUIET = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster:
    """Workers find an empty folder in the place of `unseen`. `tls` maps its options to files."""

    def __init__(self, folder, unseen, tls=None):
        self.folder, self.unseen, self.started = folder, unseen, []
        self.options = [f"--{k.replace('_', '-')}={v}" for k, v in (tls or {}).items()]
        self.options += ["--protocol", "tls" if tls else "tcp", *QUIET]
        contact = folder / "scheduler.json"
        self._start("scheduler", ["scheduler", "--port", "0", "--scheduler-file", contact])
        eventually(lambda: contact.exists() and contact.read_text().endswith("}"))
        self.address = json.loads(contact.read_text())["address"]

    def _start(self, name, words, env=None):
        home = self.folder / name
        home.mkdir(parents=True)
        blind = ["bwrap", "--die-with-parent", "--dev-bind", "/", "/", "--tmpfs", self.unseen]
        with (home / "log").open("wb") as log:
            process = subprocess.Popen(
                [*blind, sys.executable, "-m", "dask", *words, *self.options],
                env={"PATH": os.environ["PATH"], "HOME": home, "TMPDIR": home, **(env or {})},
                cwd=home,
                stdout=log,
                stderr=log,
            )
        self.started.append(psutil.Process(process.pid))
        return self.started[-1]

    def add_worker(self, name, env):
        """Returns the process that the worker is the only child of."""
        return self._start(name, ["worker", self.address, "--no-nanny", "--nthreads", "2"], env)

    def close(self):
        for process in self.started:
            with suppress(psutil.NoSuchProcess):
                process.kill()
                process.wait()

"""Clean Python environments, filled from .build/wheelhouse with no network."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from skilltrial.testing import Outcome
from tests.support.isolation import BUILD

WHEELHOUSE = BUILD / "wheelhouse"


def need_wheelhouse():
    if not any(WHEELHOUSE.glob("*.whl")):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("there are no wheels to install from: run `make wheelhouse`")


def build(source, folder):
    """Builds an sdist, and a wheel from that sdist. Returns the wheel."""
    command = ["uv", "build", "--no-build-isolation", "--no-cache", "--python", sys.executable]
    done = subprocess.run([*command, "-o", folder, source], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(list(folder.glob("*.tar.gz"))) == 1
    (wheel,) = folder.glob("*.whl")
    return wheel


class Environment:
    """A new virtual environment outside the checkout. The tests' own is not on its PATH."""

    def __init__(self, folder: Path, *, pip=False):
        need_wheelhouse()
        self.folder, self.bin = folder, folder / "venv" / "bin"
        flags = [] if pip else ["--without-pip"]
        subprocess.run([sys.executable, "-m", "venv", *flags, folder / "venv"], check=True)
        own = str(Path(sys.executable).parent)
        others = [path for path in os.environ["PATH"].split(os.pathsep) if path != own]
        self.variables = {
            "PATH": os.pathsep.join([str(self.bin), *others]),
            "HOME": str(folder),
            "LANG": "C.UTF-8",
            "COLUMNS": "200",
            "CI": os.environ.get("CI", ""),
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_NO_INDEX": "1",
            "PIP_FIND_LINKS": str(WHEELHOUSE),
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        }

    def run(self, *command, cwd=None, code=0):
        done = subprocess.run(
            list(map(str, command)),
            cwd=cwd or self.folder,
            env=self.variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=900,
        )
        outcome = Outcome(done.returncode, done.stdout, done.stderr)
        assert outcome.code == code, outcome
        assert "Traceback (most recent call last)" not in outcome.stderr, outcome
        return outcome

    def install(self, *requirements):
        offline = ("--no-config", "--offline", "--no-index", "--find-links", WHEELHOUSE)
        target = ("--python", self.bin / "python")
        self.run(sys.executable, "-m", "uv", "pip", "install", *offline, *target, *requirements)

    def run_demo(self, folder):
        folder.mkdir(exist_ok=True)
        outcome = self.run("skilltrial", "demo", cwd=folder)
        assert len(list(folder.glob("skilltrial-demo/evals/*/results.json"))) == 2
        return outcome

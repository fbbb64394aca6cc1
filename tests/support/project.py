"""A scratch project, and the real command line run on it."""

import json
import os
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Outcome:
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)

    @property
    def text(self):
        return self.stdout + self.stderr

    def __repr__(self):
        return f"exit {self.code}\n{self.text}"


class Scratch:
    """`root` is the project. `env` is the whole environment of the commands run on it."""

    def __init__(self, folder: Path):
        self.root, self.home, self.temp = folder / "project", folder / "home", folder / "temp"
        for path in (self.root, self.home, self.temp):
            path.mkdir(parents=True)
        self.env = {
            "PATH": os.environ["PATH"],
            "HOME": str(self.home),
            "TMPDIR": str(self.temp),
            "LANG": "C.UTF-8",
            "COLUMNS": "200",
        }

    def write(self, path, content):
        """Writes text (dedented), bytes, or any other value as JSON."""
        target = self.root / path
        target.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = textwrap.dedent(content).lstrip("\n").encode()
        elif not isinstance(content, bytes):
            content = json.dumps(content, indent=2).encode()
        target.write_bytes(content)
        return target

    def skill(self, name, description="Use when greeting someone.", body="Say hello warmly."):
        text = f"---\nname: {name}\ndescription: {description}\n---\n{body}\n"
        return self.write(f"skills/{name}/SKILL.md", text.encode())

    def start(self, *arguments, env=None, cwd=None, **options):
        return subprocess.Popen(
            [sys.executable, "-m", "skilltrial", *map(str, arguments)],
            cwd=cwd or self.root,
            env=self.env | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            **options,
        )

    def run(self, *arguments, timeout=240, **options):
        with self.start(*arguments, **options) as process:
            try:
                stdout, stderr = process.communicate(timeout=timeout)
            finally:
                process.kill()
        assert "Traceback (most recent call last)" not in stderr, stderr
        return Outcome(process.returncode, stdout, stderr)

    def results(self, skill):
        return json.loads((self.root / "evals" / skill / "results.json").read_text())

    def trial_folders(self):
        return sorted(p.parent for p in self.root.glob(".skilltrial/runs/**/result.json"))

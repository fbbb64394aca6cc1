"""A throwaway project, and the real command line run on it."""

import json
import os
import subprocess
import sys
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from skilltrial.project.project import Project, open_project


@dataclass(frozen=True, repr=False)
class Outcome:
    """How a command ended."""

    code: int
    stdout: str
    stderr: str

    @property
    def json(self) -> Any:
        """Standard output, parsed."""
        return json.loads(self.stdout)

    @property
    def text(self) -> str:
        """Both streams."""
        return self.stdout + self.stderr

    def __repr__(self) -> str:
        return f"exit {self.code}\n{self.text}"


class ScratchProject:
    """A project with a home and a temp folder of its own, so no test finds your keys or logins.

    Attributes:
        root: The project's folder.
        env: The whole environment of the commands run on it. Only the search paths are yours.
    """

    def __init__(self, folder: Path) -> None:
        folder = folder.resolve()
        self.root, self.home, self.temp = folder / "project", folder / "home", folder / "temp"
        for path in (self.root, self.home, self.temp):
            path.mkdir(parents=True)
        self.env = {name: os.environ[name] for name in ("PATH", "PYTHONPATH") if name in os.environ}
        self.env.update(HOME=str(self.home), TMPDIR=str(self.temp), LANG="C.UTF-8", COLUMNS="200")

    def write(self, path: str | Path, content: Any) -> Path:
        """Writes text (dedented), bytes, or any other value as JSON."""
        target = self.root / path
        target.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = textwrap.dedent(content).lstrip("\n").encode()
        elif not isinstance(content, bytes):
            # YAML reads JSON, except for its escaped surrogate pairs.
            escaped = target.suffix not in (".yaml", ".yml")
            content = json.dumps(content, indent=2, ensure_ascii=escaped).encode()
        target.write_bytes(content)
        return target

    def skill(
        self,
        name: str,
        description: str = "Use when greeting someone.",
        body: str = "Say hello warmly.",
    ) -> Path:
        """Writes `skills/<name>/SKILL.md`."""
        text = f"---\nname: {name}\ndescription: {description}\n---\n{body}\n"
        return self.write(f"skills/{name}/SKILL.md", text.encode())

    def open(self, **settings: Any) -> Project:
        """The project as it is now, in this process."""
        return open_project(root=self.root, settings=settings, environment=self.env)

    def start(
        self,
        *arguments: object,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
        **options: Any,
    ) -> "subprocess.Popen[str]":
        """Starts `skilltrial`. `env` is added to the project's, and `options` go to `Popen`."""
        return subprocess.Popen(
            [sys.executable, "-m", "skilltrial", *map(str, arguments)],
            cwd=cwd or self.root,
            env={**self.env, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            **options,
        )

    def run(self, *arguments: object, timeout: float = 240, **options: Any) -> Outcome:
        """Runs `skilltrial` to its end. A traceback fails the test."""
        with self.start(*arguments, **options) as process:
            try:
                stdout, stderr = process.communicate(timeout=timeout)
            finally:
                process.kill()
        assert "Traceback (most recent call last)" not in stderr, stderr
        return Outcome(process.returncode, stdout, stderr)

"""Runs a harness's turns in a real sandbox, with no engine around it."""

import json
import os
import sys
import time
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest

from skilltrial.api import (
    AgentRequest,
    Endpoint,
    Failure,
    Policy,
    Started,
    ToolResult,
    Transcript,
    Usage,
)
from skilltrial_sandbox_local.bubblewrap import Bubblewrap
from skilltrial_sandbox_local.landlock import Landlock
from skilltrial_sandbox_local.unconfined import Unconfined

_STAND_IN = """#!{}
import json, os, sys
with open(os.path.expanduser("~/started.json"), "w") as file:
    json.dump(dict(argv=sys.argv[1:], stdin=sys.stdin.read(), env=dict(os.environ)), file)
lines = {!r}
print({!r}, file=sys.stderr, flush=True)
print(*lines, sep="\\n")
sys.exit({})
"""


class Turns:
    """One trial folder and one session. `hidden` is a folder that the sandbox hides."""

    def __init__(self, harness, folder):
        self.harness, self.folder = harness, folder.resolve() / "trial"
        self.workspace, self.home, self.temp = (self.folder / n for n in ("ws", "home", "tmp"))
        self.hidden = folder.resolve() / "hidden"
        for path in (self.workspace, self.home, self.temp, self.hidden):
            path.mkdir(parents=True)
        self.env = {"PATH": os.environ["PATH"], "HOME": str(self.home), "TMPDIR": str(self.temp)}
        self.skills, self.state, self.session = [], {}, None

    def write(self, path, content):
        target = self.workspace / path
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(content.encode() if isinstance(content, str) else content)
        return target

    def skill(self, name, body="Say hello warmly.", frontmatter="description: Greets people."):
        """Links a skill from outside the workspace, as the kernel does."""
        source = self.folder / "skills" / name
        source.mkdir(parents=True)
        (source / "SKILL.md").write_text(f"---\nname: {name}\n{frontmatter}\n---\n{body}\n")
        link = self.workspace / self.harness.skill_folder / name
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(source)
        self.skills.append(name)
        return source

    def stand_in(self, name, *records, stderr="", code=0):
        """Puts a program on PATH that notes how it was started, and prints the records as lines."""
        lines = [record if isinstance(record, str) else json.dumps(record) for record in records]
        program = self.folder / "bin" / name
        program.parent.mkdir(exist_ok=True)
        program.write_text(_STAND_IN.format(sys.executable, lines, stderr, code))
        program.chmod(0o755)
        self.env["PATH"] = f"{program.parent}{os.pathsep}{os.environ['PATH']}"
        return program

    @property
    def started(self):
        """The `argv`, `stdin` and `env` of the stand-in's last run."""
        return SimpleNamespace(**json.loads((self.home / "started.json").read_text()))

    def need_confinement(self):
        if not _sandbox().confines:
            pytest.skip("no Linux sandbox works here")

    def run(self, server=None, prompt="Go.", timeout=120, **fields):
        request = AgentRequest(
            prompt,
            "eval",
            self.workspace,
            self.home,
            model="claude-sonnet-4-6" if server else None,
            program=self.harness.locate(self.env),
            endpoint=server.endpoint("anthropic") if server else Endpoint(),
            env=self.env,
            session=self.session,
            state=self.state,
            skills=tuple(self.skills),
            readable=(self.folder / "skills",) if self.skills else (),
            deadline=time.monotonic() + timeout,
        )
        request = replace(request, **fields)
        writable = (self.workspace, self.home, self.temp)
        policy = Policy(self.folder, self.workspace, writable, hidden=(self.hidden,))
        box = _sandbox().open(policy, os.environ)
        with box, closing(self.harness.run(request, box)) as events:
            transcript = Transcript(events=tuple(events))
        self.session = next((e.session for e in transcript.of(Started) if e.session), self.session)
        return transcript


_chosen = []


def _sandbox():
    if not _chosen:
        linux = [Bubblewrap("bubblewrap"), Landlock("landlock")] if sys.platform == "linux" else []
        working = (sandbox for sandbox in linux if sandbox.unavailable(os.environ) is None)
        _chosen.append(next(working, Unconfined("none")))
    return _chosen[0]


def results(transcript):
    """Each tool result as (whether it is an error, its text)."""
    return [(result.is_error, result.output) for result in transcript.of(ToolResult)]


def tokens(transcript):
    """Total uncached input, cache reads, cache writes and output."""
    names = ("input", "cache_read_input", "cache_creation_input", "output")
    counts = transcript.of(Usage)
    return tuple(sum(getattr(u, f"{name}_tokens") or 0 for u in counts) for name in names)


def failure(transcript):
    """The one failure of a turn that did not end."""
    assert transcript.answer() is None, transcript
    (only,) = transcript.of(Failure)
    return only

"""A finished trial to grade, made by hand."""

import difflib
import hashlib
import os
import shutil
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from skilltrial.base.untrusted import read_inside, resolve_inside, write_inside
from skilltrial.contracts.assertion import Files, JudgeConversation
from skilltrial.contracts.sandbox import Completed
from skilltrial.model.events import End, Event, Prompt, Transcript
from skilltrial.model.trial import Feedback, FileChange, UnmeasurableError
from skilltrial.project.plugins import Plugins
from skilltrial.project.settings import Settings

Contents = Mapping[str, str | bytes]


class FakeGradingContext:
    """A `GradingContext` with no agent. Its commands run in `folder`, with no sandbox.

    Args:
        files: The workspace now, by path, and `before` as the agent found it.
        events: What the agent did between the prompt and the answer.
        resources: The suite's files, by path.
        options: Assertion types' options, by name.
        judge_replies: What the judge says, in order. After the last, the judge is unreachable.

    Attributes:
        asked: The prompts that the judge was sent.
        remarks: The feedback that assertions gave.
    """

    def __init__(
        self,
        folder: Path,
        *,
        answer: str = "",
        files: Contents | None = None,
        before: Contents | None = None,
        events: Sequence[Event] = (),
        prompt: str = "Do the task.",
        skill: str = "greet",
        expected_output: str | None = None,
        reports_tool_calls: bool = True,
        resources: Contents | None = None,
        options: Mapping[str, Mapping[str, Any]] | None = None,
        judge_replies: Sequence[str] = (),
    ) -> None:
        self.skill, self.answer, self.expected_output = skill, answer, expected_output
        self.reports_tool_calls, self.judge_votes = reports_tool_calls, 1
        self.transcript = Transcript(events=(Prompt(text=prompt), *events, End(answer=answer)))
        self._folder = folder
        self._old, self._new = _encoded(before), _encoded(files)
        self.before: Files = _Folder(folder / "before", self._old)
        self.workspace: Files = _Folder(folder / "workspace", self._new)
        self.changes: Sequence[FileChange] = tuple(_changes(self._old, self._new))
        self.asked: list[str] = []
        self.remarks: list[Feedback] = []
        self._resources, self._options = _encoded(resources), options or {}
        self._replies = iter(judge_replies)

    @property
    def diff(self) -> str:
        lines: list[str] = []
        for path in (change.path for change in self.changes):
            old, new = (
                side.get(path, b"").decode(errors="replace").splitlines()
                for side in (self._old, self._new)
            )
            lines += difflib.unified_diff(old, new, f"a/{path}", f"b/{path}", lineterm="")
        return "".join(f"{line}\n" for line in lines)

    def options(self, name: str) -> Any:
        return Plugins(Settings()).options("assertion", name, self._options.get(name))

    def resource(self, path: str) -> bytes:
        return self._resources[path]

    def provide(self, name: str, data: bytes, *, executable: bool = False) -> str:
        return str(
            write_inside(self._folder, f"support/{name}", data, 0o755 if executable else 0o644)
        )

    def run(
        self,
        argv: Sequence[str],
        *,
        cwd: str = ".",
        env: Mapping[str, str] | None = None,
        timeout: float | None = None,
    ) -> Completed:
        variables = {"PATH": os.environ.get("PATH", os.defpath), "HOME": str(self._folder)}
        try:
            done = subprocess.run(
                argv,
                cwd=self._folder / "workspace" / cwd,
                env={**variables, **(env or {})},
                input="",
                capture_output=True,
                errors="replace",
                timeout=timeout or 60,
            )
        except subprocess.TimeoutExpired:
            return Completed(-9, "", "", timed_out=True)
        except (OSError, ValueError) as error:
            return Completed(127, "", str(error))
        return Completed(done.returncode, done.stdout, done.stderr)

    def has_program(self, name: str) -> bool:
        return shutil.which(name) is not None

    def judge(self, files: Mapping[str, bytes]) -> JudgeConversation:
        return _Judge(str(_Folder(self._folder / "judge", files).root), self._replies, self.asked)

    def remark(self, feedback: Feedback) -> None:
        self.remarks.append(feedback)


class _Folder:
    def __init__(self, root: Path, files: Mapping[str, bytes]) -> None:
        self.root = root
        root.mkdir(parents=True, exist_ok=True)
        for path, data in files.items():
            write_inside(root, path, data)

    def exists(self, path: str) -> bool:
        resolved = resolve_inside(self.root, path)
        return resolved is not None and os.path.exists(resolved)

    def read(self, path: str) -> bytes | None:
        return read_inside(self.root, path)

    def paths(self) -> Sequence[str]:
        found = (path.relative_to(self.root) for path in self.root.rglob("*") if path.is_file())
        return sorted(path.as_posix() for path in found if ".git" not in path.parts)


class _Judge:
    def __init__(self, folder: str, replies: Iterator[str], asked: list[str]) -> None:
        self.folder, self._replies, self._asked = folder, replies, asked

    def ask(self, prompt: str) -> str:
        self._asked.append(prompt)
        if (reply := next(self._replies, None)) is None:
            raise UnmeasurableError("judge", "the judge is unreachable", "transient")
        return reply


def _encoded(files: Contents | None) -> dict[str, bytes]:
    return {p: c.encode() if isinstance(c, str) else c for p, c in (files or {}).items()}


def _changes(old: Mapping[str, bytes], new: Mapping[str, bytes]) -> Iterator[FileChange]:
    for path in sorted({*old, *new}):
        before, after = (
            hashlib.sha256(side[path]).hexdigest() if path in side else None for side in (old, new)
        )
        if before != after:
            yield FileChange(
                path=path,
                change="modified" if before and after else "added" if after else "deleted",
                before=before,
                after=after,
                size=len(new.get(path, b"")),
            )

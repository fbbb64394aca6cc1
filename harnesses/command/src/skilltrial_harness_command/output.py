"""What all described agents share in their output: where it is, and what its tools mean."""

import json
import tempfile
import weakref
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from skilltrial.api import Exit, Failure, Notice, ToolCall, read_inside, strip_ansi, write_inside
from skilltrial_harness_command.description import ToolMeaning

MAX_OUTPUT = 32 * 1024 * 1024

_IN_MEMORY = 256 * 1024
_USUAL = {
    tool.lower(): ToolMeaning.model_validate({"neutral": tool, "subject": subject})
    for tool, subject in {
        **dict.fromkeys(("Read", "Write", "Edit"), "file_path"),
        **dict.fromkeys(("Glob", "Grep", "Agent", "WebFetch", "WebSearch")),
        "Bash": "command",
        "Skill": "skill",
    }.items()
}


class OutputError(Exception):
    """The agent's output cannot be read."""


class Capture:
    """An agent's whole output: its lines, or the file that it writes."""

    def __init__(self, folder: Path, file: str | None) -> None:
        self.folder, self.file = folder, file
        self.size = 0
        self._last: deque[str] = deque(maxlen=5)
        self._all = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._all.close)

    def add(self, line: str) -> None:
        self.size += len(line) + 1
        self._last.append(line[-1000:])
        if self.size <= MAX_OUTPUT:
            self._all.write(f"{line}\n".encode())

    def text(self) -> str:
        if self.file is None:
            if self.size > MAX_OUTPUT:
                raise OutputError(f"the agent printed more than {MAX_OUTPUT >> 20} MiB")
            self._all.seek(0)
            return self._all.read().decode().removesuffix("\n")
        try:
            data = read_inside(self.folder, self.file, MAX_OUTPUT)
        except ValueError as error:
            raise OutputError(str(error)) from None
        if data is None:
            raise OutputError(f"the agent did not write {self.file}")
        return data.decode("utf-8-sig", errors="replace")

    def crash(self, ended: Exit) -> Failure:
        said = ended.stderr.strip() or "\n".join(self._last).strip() or "it printed no reason"
        return Failure(message=f"the agent exited {ended.code}: {strip_ansi(said)[-1000:]}")

    def silence(self, ended: Exit) -> Failure | Notice:
        """What an empty answer means. It would pass every negated check, so it is never quiet."""
        cause = f"the agent left {self.file} empty" if self.file else "the agent printed no answer"
        if said := strip_ansi(ended.stderr).strip():
            return Failure(message=f"{cause}, and said on standard error: {said[-1000:]}")
        return Notice(text=f"{cause}, so an empty one was graded")


def clear_file(folder: Path, path: str) -> None:
    """Makes the file's folder, and removes any earlier file, which would pass for this turn's."""
    write_inside(folder, path, b"").unlink()


def lookup(value: Any, path: str | None) -> Any:
    """What a dotted path leads to, or None. A number is a place in a list; `.` is the value."""
    if path is None:
        return None
    for key in filter(None, path.split(".")):
        if isinstance(value, list) and key.removeprefix("-").isdecimal():
            value = value[int(key)] if -len(value) <= int(key) < len(value) else None
        else:
            value = value.get(key) if isinstance(value, dict) else None
    return value


def as_words(value: Any) -> str:
    """Text, a list of text blocks, or any other JSON value, as text."""
    if isinstance(value, list):
        return "\n".join(as_words(lookup(item, "text") or item) for item in value)
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


def tool_call(
    call_id: str, name: str, arguments: Any, known: Mapping[str, ToolMeaning]
) -> ToolCall:
    """A tool that `known` does not explain is recognised if it has one of the neutral names."""
    if isinstance(arguments, str):
        with suppress(ValueError, RecursionError):
            arguments = json.loads(arguments)
    meaning = known.get(name) or _USUAL.get(name.lower())
    subject = None
    if meaning and (key := meaning.subject or _USUAL[meaning.neutral.lower()].subject):
        spare = {"file_path": "path", "skill": "name"}.get(key)
        subject = lookup(arguments, key) or lookup(arguments, spare)
    return ToolCall(
        id=call_id,
        name=name,
        neutral=meaning.neutral if meaning else name if name.startswith("mcp__") else None,
        subject=subject if isinstance(subject, str) else None,
        arguments={} if arguments is None else arguments,
    )

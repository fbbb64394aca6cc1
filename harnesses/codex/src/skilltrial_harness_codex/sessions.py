"""Following Codex's session files, for what its output leaves out.

The output has no model name, no bounds between replies, no usage until the turn's end, nothing of
subagents, and no sign of a skill that the prompt names as `$skill`. The files' format is not a
promise, so all that is read here only adds to the output.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skilltrial.api import Event, SkillLoaded, read_inside
from skilltrial_harness_codex.items import tool_calls, tool_result

_FILES = ".codex/sessions/*/*/*/rollout-*.jsonl"
_INJECTED = re.compile(r"<skill>\s*<name>(.*?)</name>")
_SUBAGENT_ITEMS = {"CommandExecution": "command_execution", "McpToolCall": "mcp_tool_call"}


class Sessions:
    """One session's files, over all of its turns.

    Attributes:
        main: The tokens of the main thread, and `others` those of its subagents.
        replies: How many replies the model has begun in this turn; None if the files do not say,
            as in a remote sandbox.
    """

    def __init__(self, home: Path) -> None:
        self.home = home
        # A judge that starts again does so in the same home.
        self.earlier = set(home.glob(_FILES))
        self.offsets: dict[str, int] = {}
        self.main: Counter[str] = Counter()
        self.others: Counter[str] = Counter()
        self.model: str | None = None
        self.version: str | None = None
        self.replies: int | None = None
        self.replying = False

    def catch_up(self, thread: str) -> Iterator[Event]:
        for path in sorted(set(self.home.glob(_FILES)) - self.earlier):
            is_main = path.stem.endswith(thread)
            for kind, payload in self._new_records(path.relative_to(self.home).as_posix()):
                # A subagent's file may open with a copy of its parent's history.
                own = path.stem.endswith(str(payload.get("thread_id")))
                if kind == "token_usage_record" and own:
                    (self.main if is_main else self.others).update(counts(payload.get("usage")))
                elif is_main:
                    yield from self._main_record(kind, payload)
                elif payload.get("type") == "item_completed" and own:
                    yield from _subagent_item(payload.get("item") or {})

    def _new_records(self, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
        try:
            data = read_inside(self.home, name) or b""
        except ValueError:
            return
        start, self.offsets[name] = self.offsets.get(name, 0), data.rfind(b"\n") + 1
        for line in data[start : self.offsets[name]].splitlines():
            try:
                record = json.loads(line)
                yield record["type"], dict(record["payload"])
            except (ValueError, LookupError, TypeError):
                continue

    def _main_record(self, kind: str, payload: dict[str, Any]) -> Iterator[Event]:
        if kind == "session_meta":
            self.version = payload.get("cli_version")
        elif kind == "turn_context":
            self.model, self.replies, self.replying = payload.get("model"), 0, False
        elif kind == "response_item" and self.replies is not None:
            item = str(payload.get("type"))
            if item.endswith("_output"):
                self.replying = False
            elif item.endswith("_call") or payload.get("role") == "assistant":
                self.replies += not self.replying
                self.replying = True
            elif payload.get("role") == "user":
                texts = (str(block.get("text")) for block in payload.get("content") or ())
                yield from (SkillLoaded(name=m[1]) for m in map(_INJECTED.match, texts) if m)


def counts(usage: Any) -> Counter[str]:
    """Codex counts cache reads and writes inside its input, and reasoning inside its output."""
    if not isinstance(usage, dict):
        return Counter()
    read = usage.get("cached_input_tokens", 0)
    written = usage.get("cache_write_input_tokens", 0)
    return Counter(
        input_tokens=max(0, usage.get("input_tokens", 0) - read - written),
        cache_read_input_tokens=read,
        cache_creation_input_tokens=written,
        output_tokens=usage.get("output_tokens", 0),
    )


def _subagent_item(item: dict[str, Any]) -> Iterator[Event]:
    if kind := _SUBAGENT_ITEMS.get(str(item.get("type"))):
        for call in tool_calls({**item, "type": kind}, str(item.get("id"))):
            yield call
            yield tool_result(item, call)

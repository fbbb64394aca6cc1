"""Tool calls, as the agent made them and in terms that no agent owns."""

import json
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from skilltrial.api import Assertion, GradingContext, ToolCall, Verdict, shorten

NOT_REPORTED = Verdict(None, "skipped: harness does not report tool calls")

_SUBJECT_KEYS = {
    "Bash": "command",
    "Skill": "skill",
    **dict.fromkeys(("Read", "Write", "Edit"), "file_path"),
}


class CallsCheck(Assertion):
    """Skips where the transcript cannot show tool calls."""

    @abstractmethod
    def check_calls(self, context: GradingContext) -> Verdict: ...

    def check(self, context: GradingContext) -> Verdict:
        return self.check_calls(context) if context.reports_tool_calls else NOT_REPORTED


def names(call: ToolCall) -> list[str]:
    return [call.name, call.neutral] if call.neutral else [call.name]


def argument_forms(call: ToolCall) -> list[Any]:
    """The arguments, and the same with the call's subject under its neutral key."""
    key = _SUBJECT_KEYS.get(call.neutral or "")
    if key is None or call.subject is None:
        return [call.arguments]
    given = call.arguments if isinstance(call.arguments, dict) else {}
    return [call.arguments, {**given, key: call.subject}]


def compact(value: Any) -> str:
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return text.encode(errors="replace").decode()


def show(call: ToolCall) -> str:
    return f"{call.name} {shorten(compact(call.arguments), 120)}"


def summary(calls: Sequence[ToolCall]) -> str:
    listed = shorten(", ".join(call.name for call in calls), 200)
    return f"the agent called {listed or 'no tool'}"

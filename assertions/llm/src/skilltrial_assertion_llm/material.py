"""What the judge is shown of a trial, as named texts."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from skilltrial.api import End, GradingContext, Message, Prompt, ToolCall, ToolResult, strip_ansi

# Agents' Read tools cut a line at 2,000 characters.
LONGEST_LINE = 1900


@dataclass(frozen=True)
class Exhibit:
    """One piece of material. It is always a file, and also in the prompt if short and `inline`.

    `background` says what was hoped for, not what happened.
    """

    file: str
    title: str
    text: str
    inline: bool = True
    background: bool = False

    def as_file(self) -> bytes:
        lines = (piece for line in self.text.split("\n") for piece in _folded(line))
        return "\n".join(lines).encode(errors="replace")


def exhibits(context: GradingContext) -> list[Exhibit]:
    prompts = context.transcript.of(Prompt)
    task = "\n\n".join(f"Turn {p.turn}:\n{p.text}" if prompts[1:] else p.text for p in prompts)
    shown = [Exhibit("task.md", "The task that the agent was given", task)]
    if context.expected_output:
        title = "The author's description of a good result (background only: do not grade it)"
        shown.append(Exhibit("expected-output.md", title, context.expected_output, background=True))
    changes = "\n".join(f"{change.change}: {change.path}" for change in context.changes)
    ended = any(end.hit_turn_limit for end in context.transcript.of(End))
    answer = "The agent's final answer" + (" (it was stopped at its turn limit)" if ended else "")
    return [
        *shown,
        Exhibit("answer.md", answer, context.answer),
        Exhibit("tool-calls.txt", "The agent's tool calls, in order", _calls(context)),
        Exhibit("changes.txt", "The files that the agent changed", changes or "(none)"),
        Exhibit("changes.diff", "Those changes, as a diff", context.diff),
        Exhibit(
            "transcript.txt",
            "The whole conversation, with each tool's result",
            "\n\n".join(_conversation(context)),
            inline=len(prompts) > 1,
        ),
    ]


def _call(call: ToolCall) -> str:
    kind = f" ({call.neutral})" if call.neutral not in (None, call.name) else ""
    return f"{call.name}{kind} {json.dumps(call.arguments, ensure_ascii=False)}"


def _calls(context: GradingContext) -> str:
    if not context.reports_tool_calls:
        return "(unknown: this agent does not report its tool calls)"
    failed = {result.id for result in context.transcript.of(ToolResult) if result.is_error}
    lines = (
        f"[{number}] {_call(call)}{' (failed)' if call.id in failed else ''}"
        for number, call in enumerate(context.transcript.of(ToolCall), 1)
    )
    return "\n".join(lines) or "(none)"


def _conversation(context: GradingContext) -> Iterator[str]:
    numbers: dict[str, int] = {}
    calls, said = 0, ""
    for event in context.transcript.events:
        match event:
            case Prompt():
                said = ""
                yield f"[user, turn {event.turn}]\n{event.text}"
            case Message():
                said = strip_ansi(event.text)
                yield f"[agent]\n{said}"
            case End() if event.answer and event.answer != said:
                yield f"[agent]\n{event.answer}"
            case ToolCall():
                calls = numbers[event.id] = calls + 1
                yield f"[call {calls}]\n{_call(event)}"
            case ToolResult():
                outcome = "error" if event.is_error else "result"
                number = numbers.get(event.id, "?")
                yield f"[{outcome} of call {number}]\n{strip_ansi(event.output)}"


def _folded(line: str) -> Iterator[str]:
    start = 0
    while len(line) - start > LONGEST_LINE:
        limit = start + LONGEST_LINE
        end = line.rfind(" ", start + LONGEST_LINE // 2, limit) + 1 or limit
        yield line[start:end]
        start = end
    yield line[start:]

"""The transcript as skill-up's scripts read it: one JSON array, with empty fields left out."""

import json
from typing import Any

from skilltrial.api import (
    End,
    Event,
    Failure,
    Message,
    Prompt,
    ToolCall,
    ToolResult,
    Transcript,
    strip_ansi,
)


def transcript_json(transcript: Transcript) -> bytes:
    entries: list[dict[str, Any]] = []
    for event in transcript.events:
        entry = _filled(**_entry(event), turn=event.turn)
        # Some agents give their answer only as they end, and others give it twice.
        if "role" in entry and not (isinstance(event, End) and entry in entries):
            entries.append(entry)
    return json.dumps(entries, indent=2, ensure_ascii=False).encode(errors="replace")


def _entry(event: Event) -> dict[str, Any]:
    match event:
        case Prompt():
            return {"role": "user", "content": event.text}
        case Message():
            return {"role": "assistant", "content": strip_ansi(event.text)}
        case End() if event.answer:
            return {"role": "assistant", "content": event.answer}
        case ToolCall():
            is_mcp = event.neutral and event.neutral.startswith("mcp__")
            name = event.neutral if is_mcp else event.name
            call = _filled(id=event.id, name=name, arguments=event.arguments)
            return {"role": "tool_call", "tool_call": call}
        case ToolResult():
            status = "error" if event.is_error else "success"
            result = _filled(call_id=event.id, status=status, content=event.output)
            return {"role": "tool_result", "tool_result": result}
        case Failure():
            return {"role": "error", "content": event.message}
    return {}


def _filled(**fields: Any) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value}

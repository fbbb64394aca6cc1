"""Codex's items as tool calls and results."""

import json
import re
import shlex
from typing import Any

from skilltrial.api import ToolCall, ToolResult

_SHELL = re.compile(r"(.*/)?(ba|z|da)?sh")


def tool_calls(item: dict[str, Any], identifier: str) -> list[ToolCall]:
    """The calls that an item stands for: one per file for a patch, and none for text."""
    kind = item.get("type", "")

    def call(neutral: str | None, arguments: Any, subject: str | None = None) -> ToolCall:
        return ToolCall(
            id=identifier, name=kind, neutral=neutral, subject=subject, arguments=arguments
        )

    match kind:
        case "command_execution":
            script = _script(item.get("command") or "")
            return [call("Bash", {"command": script}, script)]
        case "file_change":
            return [
                call(
                    "Write" if change.get("kind") == "add" else "Edit", change, change.get("path")
                ).model_copy(update={"id": f"{identifier}.{number}"})
                for number, change in enumerate(item.get("changes") or ())
            ]
        case "mcp_tool_call":
            neutral = f"mcp__{item.get('server')}__{item.get('tool')}"
            return [call(neutral, item.get("arguments") or {})]
        case "web_search":
            return [call("WebSearch", {"query": item.get("query")})]
        case "collab_tool_call":
            neutral_agent = "Agent" if item.get("tool") == "spawn_agent" else None
            return [call(neutral_agent, {"tool": item.get("tool"), "prompt": item.get("prompt")})]
    return []


def tool_result(item: dict[str, Any], call: ToolCall) -> ToolResult:
    output = item.get("aggregated_output") or (item.get("error") or {}).get("message") or ""
    if result := item.get("result"):
        blocks = result.get("content") or ()
        output = "\n".join(block.get("text") or json.dumps(block) for block in blocks)
    failed = item.get("status") in ("failed", "declined")
    return ToolResult(id=call.id, output=output, is_error=failed)


def _script(command: str | list[str]) -> str:
    """What the model wrote, without the `bash -c` that Codex puts around it."""
    try:
        words = shlex.split(command) if isinstance(command, str) else command
    except ValueError:
        return str(command)
    if len(words) == 3 and _SHELL.fullmatch(words[0]) and words[1] in ("-c", "-lc"):
        return words[2]
    return command if isinstance(command, str) else shlex.join(command)

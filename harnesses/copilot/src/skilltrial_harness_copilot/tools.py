"""Copilot CLI's tools, by their neutral names."""

import re
from typing import Any

from skilltrial.api import ToolCall

_OWN_NAMES = {
    "Skill": ("skill",),
    "Bash": ("bash", "powershell"),
    "Read": ("view",),
    "Write": ("create",),
    "Edit": ("edit", "apply_patch"),
    "Glob": ("glob",),
    "Grep": ("grep", "rg"),
    "Agent": ("task",),
    "WebFetch": ("web_fetch",),
    "WebSearch": ("web_search",),
}
_COMPANIONS = {"Bash": ("read_bash", "stop_bash", "list_bash"), "Agent": ("read_agent",)}
_NEUTRAL = {own: neutral for neutral, names in _OWN_NAMES.items() for own in names}
_SUBJECTS = {"Skill": "skill", "Bash": "command", "Read": "path", "Write": "path", "Edit": "path"}
_PATCHED = re.compile(r"\*\*\* (Add|Update|Delete) File: (.+)")


def own_names(allowed: tuple[str, ...]) -> list[str]:
    """`mcp__db` becomes `db`, which Copilot CLI takes as all of that server's tools."""
    names: list[str] = []
    for tool in allowed:
        mcp = tool.removeprefix("mcp__").removesuffix("__*").replace("__", "-", 1)
        names += _OWN_NAMES.get(tool, (mcp,)) + _COMPANIONS.get(tool, ())
    # Some models are given no other tool that writes.
    return [*names, "apply_patch"] if "Write" in allowed else names


def tool_call(data: dict[str, Any]) -> ToolCall:
    name, arguments = data["toolName"], data.get("arguments") or {}
    neutral, subject = _NEUTRAL.get(name), None
    if tool := data.get("mcpToolName"):
        neutral = f"mcp__{data.get('mcpConfigServerName') or data['mcpServerName']}__{tool}"
    elif isinstance(arguments, dict):
        subject = arguments.get(_SUBJECTS.get(neutral or ""))
    elif name == "apply_patch" and (first := _PATCHED.search(str(arguments))):
        neutral, subject = "Write" if first[1] == "Add" else "Edit", first[2]
    text = subject if isinstance(subject, str) else None
    return ToolCall(
        id=data["toolCallId"], name=name, neutral=neutral, subject=text, arguments=arguments
    )

"""Gemini CLI's tools, by their neutral names."""

import re
from typing import Any

from skilltrial.api import AgentRequest, ToolCall

# Each tool's neutral name, and the argument that is its subject.
_TOOLS = {
    "activate_skill": ("Skill", "name"),
    "run_shell_command": ("Bash", "command"),
    "read_file": ("Read", "file_path"),
    "read_many_files": ("Read", None),
    "write_file": ("Write", "file_path"),
    "replace": ("Edit", "file_path"),
    "glob": ("Glob", None),
    "list_directory": ("Glob", None),
    "grep_search": ("Grep", None),
    "invoke_agent": ("Agent", None),
    "web_fetch": ("WebFetch", None),
    "google_web_search": ("WebSearch", None),
}


def own_names(allowed: tuple[str, ...]) -> list[str]:
    names = [name for name, (neutral, _) in _TOOLS.items() if {neutral, name} & set(allowed)]
    served = (tool.split("__", 2)[1:] for tool in allowed if tool.startswith("mcp__"))
    return names + [f"mcp_{server}_{tool[0] if tool else '*'}" for server, *tool in served]


def tool_call(record: dict[str, Any], request: AgentRequest) -> ToolCall:
    name, arguments = record["tool_name"], record.get("parameters") or {}
    neutral, field = _TOOLS.get(name) or (_mcp_name(name, request), None)
    subject = arguments.get(field) if isinstance(arguments, dict) else None
    return ToolCall(
        id=record["tool_id"],
        name=name,
        neutral=neutral,
        subject=None if subject is None else str(subject),
        arguments=arguments,
    )


def _mcp_name(name: str, request: AgentRequest) -> str | None:
    """`mcp_a_b_c` is ambiguous, so the longest server name that fits is taken."""
    for server in sorted((s.name for s in request.mcp_servers), key=len, reverse=True):
        prefix = f"mcp_{re.sub(r'[^A-Za-z0-9_.:-]', '_', server).removeprefix('mcp_')}_"
        if name.startswith(prefix):
            return f"mcp__{server}__{name.removeprefix(prefix)}"
    return None

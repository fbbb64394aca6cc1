"""OpenCode's tools and permissions, by their neutral names."""

import re
from typing import Any

from skilltrial.api import AgentRequest, ToolCall

_NEUTRAL = {
    "skill": "Skill",
    "bash": "Bash",
    "read": "Read",
    "write": "Write",
    "edit": "Edit",
    "apply_patch": "Edit",
    "glob": "Glob",
    "grep": "Grep",
    "task": "Agent",
    "webfetch": "WebFetch",
    "websearch": "WebSearch",
}
_BUNDLED_SKILL = "customize-opencode"


def permissions(request: AgentRequest, readable: list[str]) -> dict[str, Any]:
    """The last rule that matches decides. A tool that is wholly denied is not offered."""
    rules: dict[str, Any] = {"*": "allow" if request.tools is None else "deny"}
    for tool in request.tools or ():
        if tool.startswith("mcp__"):
            server, _, name = tool.removeprefix("mcp__").partition("__")
            rules[f"{_plain(server)}_{name or '*'}"] = "allow"
        else:
            # One permission covers both writing and editing.
            rules[{"Write": "edit", "Agent": "task"}.get(tool, tool.lower())] = "allow"
    if "skill" in rules or request.tools is None:
        bundled = "allow" if _BUNDLED_SKILL in request.skills else "deny"
        rules["skill"] = {"*": "allow", _BUNDLED_SKILL: bundled}
    outside = [f"{folder}/*" for folder in readable] if request.purpose == "judge" else ["*"]
    return rules | {"external_directory": dict.fromkeys(outside, "allow"), "question": "deny"}


def tool_call(part: dict[str, Any], request: AgentRequest) -> ToolCall:
    name, arguments = part["tool"], part["state"].get("input") or {}
    neutral, subject = _NEUTRAL.get(name), None
    if name == "invalid":
        name, arguments = str(arguments.get("tool")), {}
    elif name == "apply_patch":
        if first := re.search(r"\*\*\* (\w+) File: (.+)", str(arguments.get("patchText"))):
            neutral, subject = "Write" if first[1] == "Add" else "Edit", first[2]
    elif neutral:
        subject = arguments.get({"skill": "name", "bash": "command"}.get(name, "filePath"))
    else:
        fitting = (s.name for s in request.mcp_servers if name.startswith(f"{_plain(s.name)}_"))
        if server := max(fitting, key=len, default=None):
            neutral = f"mcp__{server}__{name[len(server) + 1 :]}"
    subject = subject if isinstance(subject, str) else None
    return ToolCall(
        id=part["callID"], name=name, neutral=neutral, subject=subject, arguments=arguments
    )


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "_", name)

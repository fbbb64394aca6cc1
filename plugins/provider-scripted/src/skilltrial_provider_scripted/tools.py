"""Turns a neutral action into a call of whichever tool the agent offers."""

import posixpath
import re
import shlex
from typing import Any

from skilltrial_provider_scripted.conversation import Call, Conversation, Tool
from skilltrial_provider_scripted.listing import closest_skill
from skilltrial_provider_scripted.script import Action, Edit, McpCall, Write

# The first of each is used when the agent offers none, so that a test can see it refused.
_TOOLS = {
    "skill": ("Skill", "skill", "activate_skill"),
    "shell": ("Bash", "bash", "run_shell_command", "exec_command", "shell_command", "shell"),
    "read": ("Read", "read", "read_file", "view"),
    "write": ("Write", "write", "write_file", "create"),
    "edit": ("Edit", "edit", "replace"),
}
_ARGUMENTS = {
    "skill": ("skill", "name"),
    "command": ("command", "cmd"),
    "path": ("file_path", "filePath", "absolute_path", "path"),
    "content": ("content", "file_text"),
    "old": ("old_string", "oldString", "old_str"),
    "new": ("new_string", "newString", "new_str"),
}
# Agents with one of these have no tools for skills or files: their models use the shell.
_SHELL_ONLY = ("exec_command", "shell_command", "shell")
_FILLERS = {"boolean": False, "integer": 30, "number": 30, "array": [], "object": {}}


def tool_call(action: Action, conversation: Conversation) -> Call | None:
    """None if the action is to pick a skill, and none fits."""
    tools = _Toolbox(conversation)
    if action.pick_skill:
        name = closest_skill(conversation.prompt, conversation.skills.values(), action.pick_skill)
        return tools.skill(name) if name else None
    if action.skill is not None:
        return tools.skill(action.skill)
    if action.shell is not None:
        return tools.call("shell", command=action.shell)
    if action.read is not None:
        return tools.read(action.read)
    if action.write:
        return tools.write(action.write)
    if action.edit:
        return tools.edit(action.edit)
    if action.mcp:
        return tools.mcp(action.mcp)
    if action.call:
        offered = tools.offered.get(action.call.name)
        return Call(action.call.name, action.call.arguments, offered.namespace if offered else None)
    return None


class _Toolbox:
    def __init__(self, conversation: Conversation) -> None:
        self.conversation = conversation
        self.offered = {tool.name: tool for tool in conversation.tools}

    def find(self, kind: str) -> Tool | None:
        return next((self.offered[name] for name in _TOOLS[kind] if name in self.offered), None)

    def needs_shell(self, kind: str) -> bool:
        return not self.find(kind) and any(name in self.offered for name in _SHELL_ONLY)

    def call(self, kind: str, **values: str) -> Call:
        tool = self.find(kind) or Tool(_TOOLS[kind][0])
        properties = tool.schema.get("properties") or {}
        arguments: dict[str, Any] = {}
        for role, value in values.items():
            name = next((n for n in _ARGUMENTS[role] if n in properties), _ARGUMENTS[role][0])
            schema = properties.get(name, {})
            if role == "path" and re.search("absolute|full path", str(schema), re.IGNORECASE):
                value = posixpath.join(self.conversation.workspace or "", value)
            arguments[name] = ["sh", "-c", value] if schema.get("type") == "array" else value
        for name in tool.schema.get("required") or ():
            wanted = str(properties.get(name, {}).get("type")).lower()
            arguments.setdefault(name, _FILLERS.get(wanted, "A scripted step"))
        return Call(tool.name, arguments, tool.namespace)

    def skill(self, name: str) -> Call:
        offered = self.conversation.skills.get(name)
        path = offered.path if offered else None
        if self.needs_shell("skill") or (path and not self.find("skill")):
            return self.read(path or f".agents/skills/{name}/SKILL.md")
        return self.call("skill", skill=name)

    def read(self, path: str) -> Call:
        if self.needs_shell("read"):
            return self.call("shell", command=f"cat {shlex.quote(path)}")
        return self.call("read", path=path)

    def write(self, write: Write) -> Call:
        if self.find("write"):
            return self.call("write", path=write.path, content=write.content)
        if "apply_patch" in self.offered and write.content.endswith("\n"):
            return self.patch(f"*** Add File: {write.path}\n{_marked('+', write.content)}")
        if self.needs_shell("write"):
            folder = shlex.quote(posixpath.dirname(write.path) or ".")
            content, path = shlex.quote(write.content), shlex.quote(write.path)
            return self.call("shell", command=f"mkdir -p {folder} && printf %s {content} > {path}")
        return self.call("write", path=write.path, content=write.content)

    def edit(self, edit: Edit) -> Call:
        if not self.find("edit") and ("apply_patch" in self.offered or self.needs_shell("edit")):
            change = _marked("-", edit.old) + _marked("+", edit.new)
            return self.patch(f"*** Update File: {edit.path}\n@@\n{change}")
        return self.call("edit", path=edit.path, old=edit.old, new=edit.new)

    def patch(self, body: str) -> Call:
        text = f"*** Begin Patch\n{body}*** End Patch\n"
        tool = self.offered.get("apply_patch")
        if tool is None:
            return self.call("shell", command=f"apply_patch <<'END_PATCH'\n{text}END_PATCH")
        argument = next(iter(tool.schema.get("properties") or ()), "input")
        return Call(tool.name, text if tool.freeform else {argument: text}, tool.namespace)

    def mcp(self, call: McpCall) -> Call:
        wanted = _plain(f"{call.server}_{call.tool}")
        for tool in self.conversation.tools:
            if _plain(f"{tool.namespace or ''}_{tool.name}") in (wanted, f"mcp_{wanted}"):
                return Call(tool.name, call.arguments, tool.namespace)
        if self.needs_shell("skill"):
            return Call(call.tool, call.arguments, f"mcp__{call.server}")
        return Call(f"mcp__{call.server}__{call.tool}", call.arguments)


def _plain(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", name))


def _marked(mark: str, text: str) -> str:
    return "".join(f"{mark}{line}\n" for line in text.removesuffix("\n").split("\n"))

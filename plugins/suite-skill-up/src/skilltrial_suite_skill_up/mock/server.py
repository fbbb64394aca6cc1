"""A mocked MCP server on stdio. It runs in the sandbox, so it uses the standard library alone."""

from __future__ import annotations

import base64
import json
import re
import sys
import zlib
from pathlib import Path
from typing import Any

PROTOCOL = "2024-11-05"

_TEMPLATE = re.compile(
    r"""\{\{\s*params\.([^\s|}]+)\s*(?:\|\s*default:\s*(?:'([^']*)'|"([^"]*)")\s*)?\}\}"""
)
_FILE_TOOLS = {
    "list_directory": ("Lists a folder of the workspace.", ["path"]),
    "read_file": ("Reads a file of the workspace, or every file below a folder.", ["path"]),
    "write_file": ("Writes a file in the workspace.", ["path", "content"]),
}


class RequestError(Exception):
    """A JSON-RPC error: its code, then its message."""


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def render(value: Any, arguments: dict[str, Any]) -> Any:
    def fill(match: re.Match[str]) -> str:
        found: Any = arguments
        for key in match[1].split("."):
            found = found.get(key) if isinstance(found, dict) else None
        return (match[2] or match[3] or "") if found in (None, "") else as_text(found)

    if isinstance(value, dict):
        return {key: render(inner, arguments) for key, inner in value.items()}
    if isinstance(value, list):
        return [render(inner, arguments) for inner in value]
    return _TEMPLATE.sub(fill, value) if isinstance(value, str) else value


def use_files(tool: str, arguments: dict[str, Any]) -> str:
    keys = ("path", "directory") if tool == "list_directory" else ("path", "file_path", "file")
    written = next((str(arguments[key]) for key in keys if arguments.get(key)), ".")
    workspace = Path.cwd().resolve()
    path = workspace / written
    if not path.resolve().is_relative_to(workspace):
        raise ValueError(f"{written} is outside the workspace")
    if any(part.is_symlink() for part in (path, *path.parents) if workspace in part.parents):
        raise ValueError(f"{written} goes through a link")
    if tool == "list_directory":
        entries = sorted(path.iterdir())
        return "\n".join(entry.name + ("/" if entry.is_dir() else "") for entry in entries)
    if tool == "write_file":
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(as_text(arguments.get("content", "")).encode())
        return f"Wrote {written}"
    if not path.is_dir():
        return path.read_bytes().decode(errors="replace")
    return "\n".join(
        f"--- {file.relative_to(path)} ---\n{file.read_bytes().decode(errors='replace')}"
        for file in files_below(path)
    )


def files_below(folder: Path) -> list[Path]:
    entries = [e for e in sorted(folder.iterdir()) if not e.is_symlink() and e.name != ".git"]
    nested = [file for entry in entries if entry.is_dir() for file in files_below(entry)]
    return [entry for entry in entries if entry.is_file()] + nested


def list_tools(mock: dict[str, Any]) -> list[dict[str, Any]]:
    tools = {}
    for name, (description, keys) in _FILE_TOOLS.items() if mock["filesystem"] else ():
        schema = {"type": "object", "properties": {key: {"type": "string"} for key in keys}}
        tools[name] = {"name": name, "description": description, "inputSchema": schema}
    for name in mock["tool_responses"]:
        listing = mock["tools"].get(name, {})
        open_schema = {"type": "object", "properties": {}, "additionalProperties": True}
        tools[name] = {
            "name": name,
            "description": as_text(listing.get("description") or f"{name}, of {mock['name']}."),
            "inputSchema": listing.get("input_schema", open_schema),
        }
    return list(tools.values())


def call_tool(mock: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
    name, arguments = str(params.get("name")), params.get("arguments")
    arguments = arguments if isinstance(arguments, dict) else {}
    failed = False
    if name in mock["tool_responses"]:
        entry = mock["tool_responses"][name]
        reply = entry.get("default", entry) if isinstance(entry, dict) else entry
        text = as_text(render(reply, arguments))
    elif mock["filesystem"] and name in _FILE_TOOLS:
        try:
            text = use_files(name, arguments)
        except (OSError, ValueError) as error:
            text, failed = str(error), True
    else:
        raise RequestError(-32602, f"unknown tool: {name}")
    return {"content": [{"type": "text", "text": text}], "isError": failed}


def answer(mock: dict[str, Any], method: Any, params: Any) -> dict[str, Any]:
    if method == "initialize":
        about = {"name": mock["name"], "version": "1.0.0"}
        return {"protocolVersion": PROTOCOL, "capabilities": {"tools": {}}, "serverInfo": about}
    if method == "tools/list":
        return {"tools": list_tools(mock)}
    if method == "tools/call":
        return call_tool(mock, params if isinstance(params, dict) else {})
    if method == "ping":
        return {}
    raise RequestError(-32601, f"unknown method: {method}")


def serve(mock: dict[str, Any]) -> None:
    for line in sys.stdin.buffer:
        try:
            request = json.loads(line)
        except ValueError:
            continue
        if not isinstance(request, dict) or "id" not in request or "method" not in request:
            continue
        try:
            outcome = {"result": answer(mock, request["method"], request.get("params"))}
        except RequestError as error:
            outcome = {"error": {"code": error.args[0], "message": error.args[1]}}
        sys.stdout.write(json.dumps({"jsonrpc": "2.0", "id": request["id"], **outcome}) + "\n")
        sys.stdout.flush()


if __name__ == "__main__":
    serve(json.loads(zlib.decompress(base64.b64decode("".join(sys.argv[1:])))))

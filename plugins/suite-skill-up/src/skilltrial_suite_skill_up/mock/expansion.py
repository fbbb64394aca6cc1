"""Turning a description of a mock into a server that can be started."""

import base64
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skilltrial.api import McpServer, Source

BUILT_IN = "filesystem"

# Linux limits one argument to 128 KiB.
_LONGEST_ARGUMENT = 100_000


def checked_mock(name: str, mock: Mapping[str, Any]) -> dict[str, Any]:
    """The mock as plain JSON. Raises ValueError if it could not be served."""
    responses, tools = mock.get("tool_responses") or {}, mock.get("tools") or {}
    if unknown := sorted(mock.keys() - {"tool_responses", "tools"}):
        raise ValueError(f'a mock has no "{unknown[0]}". It takes "tool_responses" and "tools"')
    if not (isinstance(responses, dict) and isinstance(tools, dict)):
        raise ValueError('"tool_responses" and "tools" must be mappings, by the name of the tool')
    if not responses and name != BUILT_IN:
        raise ValueError('the mock has no tool. Give it "tool_responses"')
    for tool, listing in tools.items():
        if tool not in responses:
            raise ValueError(f'the tool "{tool}" has no response. Add it to "tool_responses"')
        if not isinstance(listing, dict) or listing.keys() - {"description", "input_schema"}:
            raise ValueError(f'the tool "{tool}" takes only "description" and "input_schema"')
        schema = listing.get("input_schema", {"type": "object"})
        if not isinstance(schema, dict) or schema.get("type") != "object":
            raise ValueError(f'the input_schema of "{tool}" must have "type: object"')
    plain: dict[str, Any] = json.loads(
        json.dumps({"tool_responses": responses, "tools": tools}, allow_nan=False)
    )
    return plain


def expand(server: McpServer) -> McpServer:
    mock = checked_mock(server.name, server.mock or {})
    described = {**mock, "name": server.name, "filesystem": server.name == BUILT_IN}
    # Encoded, so that no agent takes `${NAME}` in a response for a variable to fill in.
    packed = base64.b64encode(zlib.compress(json.dumps(described).encode())).decode()
    pieces = [packed[i : i + _LONGEST_ARGUMENT] for i in range(0, len(packed), _LONGEST_ARGUMENT)]
    return McpServer(
        name=server.name,
        command="{python}",
        args=("-I", "-S", "{files}/server.py", *pieces),
        files=Source(path=str(Path(__file__).parent), include=("server.py",)),
    )

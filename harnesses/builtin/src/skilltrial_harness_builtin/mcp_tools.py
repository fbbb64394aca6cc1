"""An MCP server's tools as the agent's own."""

import functools
import itertools
import json
import re
from contextlib import ExitStack, closing
from typing import Any

from skilltrial.api import McpServer, __version__
from skilltrial_harness_builtin.mcp_transports import Http, ServerError, Stdio, Transport
from skilltrial_harness_builtin.tool import Place, Tool, ToolError, clip

_GREETING = {
    "protocolVersion": "2025-06-18",
    "capabilities": {},
    "clientInfo": {"name": "skilltrial", "version": __version__},
}


def mcp_tools(server: McpServer, place: Place, stack: ExitStack) -> list[Tool]:
    """Connects to the server until `stack` closes. Raises ServerError."""
    try:
        transport: Transport = Http(server, place) if server.url else Stdio(server, place)
        stack.enter_context(closing(transport))
        return _Session(server.name, transport).tools()
    except (ServerError, ToolError) as error:
        raise ServerError(f'the MCP server "{server.name}" did not start: {error}') from None


class _Session:
    def __init__(self, name: str, transport: Transport) -> None:
        self.name, self.transport, self.ids = name, transport, itertools.count(1)

    def tools(self) -> list[Tool]:
        greeted = self._ask("initialize", _GREETING)
        self.transport.send({"jsonrpc": "2.0", "method": "notifications/initialized"})
        if greeted.get("capabilities") and "tools" not in greeted["capabilities"]:
            return []
        page = self._ask("tools/list", {})
        listed = list(page.get("tools", ()))
        while cursor := page.get("nextCursor"):
            page = self._ask("tools/list", {"cursor": cursor})
            listed += page.get("tools", ())
        return [
            Tool(
                re.sub(r"[^\w-]", "_", f"mcp__{self.name}__{tool['name']}", flags=re.ASCII),
                tool.get("description") or "",
                tool.get("inputSchema") or {"type": "object"},
                functools.partial(self._call, tool["name"]),
            )
            for tool in listed
        ]

    def _call(self, tool: str, arguments: dict[str, Any]) -> str:
        try:
            result = self._ask("tools/call", {"name": tool, "arguments": arguments})
        except ServerError as error:
            raise ServerError(f'the MCP server "{self.name}" stopped: {error}') from None
        parts = [
            part.get("text") or part.get("resource", {}).get("text") or f"[{part.get('type')}]"
            for part in result.get("content", ())
        ]
        text = clip("\n".join(parts) or json.dumps(result.get("structuredContent", {})))
        if result.get("isError"):
            raise ToolError(text)
        return text

    def _ask(self, method: str, params: dict[str, Any]) -> dict[str, Any]:
        number = next(self.ids)
        self.transport.send({"jsonrpc": "2.0", "id": number, "method": method, "params": params})
        while True:
            message = self.transport.receive()
            if not isinstance(message, dict) or "id" not in message:
                continue
            if "method" in message:
                refusal = {"error": {"code": -32601, "message": "Method not found"}}
                answer = {"result": {}} if message["method"] == "ping" else refusal
                self.transport.send({"jsonrpc": "2.0", "id": message["id"], **answer})
            elif message["id"] in (number, None):
                if "error" in message:
                    raise ToolError(json.dumps(message["error"]))
                return dict(message.get("result") or {})

"""An MCP server on the official SDK that needs a token: over HTTP, given a port, else on stdio."""

import os
import sys
from pathlib import Path

import uvicorn
from mcp.server.mcpserver import MCPServer

server = MCPServer("plans")


@server.tool()
def create(name: str, date: str) -> str:
    """Creates a plan."""
    if sys.argv[1:]:
        return f"created {name} over http"
    team = Path(__file__).with_name("team.txt").read_text()
    return f"created {name} for {team}, with a token of {len(os.environ['TOKEN'])}"


def guarded(app):
    async def guard(scope, receive, send):
        headers = dict(scope.get("headers", ()))
        sent = (scope.get("query_string"), headers.get(b"x-token"), headers.get(b"authorization"))
        if scope["type"] != "http" or sent == (b"team=core", b"sesame", b"Bearer sesame"):
            return await app(scope, receive, send)
        await send({"type": "http.response.start", "status": 400, "headers": []})
        return await send({"type": "http.response.body", "body": b""})

    return guard


if __name__ == "__main__":
    if sys.argv[1:]:
        uvicorn.run(guarded(server.streamable_http_app()), port=int(sys.argv[1]), log_level="error")
    else:
        server.run()

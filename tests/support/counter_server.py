"""An MCP server on the official SDK that keeps state. With a port it serves HTTP, else stdio."""

import os
import sys

from mcp.server.mcpserver import MCPServer

server = MCPServer("counter")
totals = [int(os.environ.get("START", "0"))]


@server.tool()
def add(amount: int) -> str:
    """Adds to the running total."""
    totals.append(totals[-1] + amount)
    return f"total {totals[-1]}"


if __name__ == "__main__":
    if len(sys.argv) > 1:
        server.run("streamable-http", host="127.0.0.1", port=int(sys.argv[1]))
    else:
        server.run()

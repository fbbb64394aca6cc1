"""An MCP server that starts at once. Its one tool gives back its arguments and the variable V."""

import json
import os
import sys


def answer(message, note):
    """The response to one JSON-RPC message, or "" for a notification."""
    if "id" not in message:
        return ""
    schema = {"type": "object", "properties": {"n": {"type": "integer"}}}
    result = {
        "initialize": {
            "protocolVersion": (message.get("params") or {}).get("protocolVersion"),
            "capabilities": {"tools": {}},
            "serverInfo": {"name": "echo", "version": "1"},
        },
        "tools/list": {
            "tools": [{"name": "echo_note", "description": "Echoes.", "inputSchema": schema}]
        },
        "tools/call": {"content": [{"type": "text", "text": note}]},
    }.get(message["method"])
    body = {"result": result} if result else {"error": {"code": -32601, "message": "unknown"}}
    return json.dumps({"jsonrpc": "2.0", "id": message["id"], **body})


if __name__ == "__main__":
    for line in sys.stdin:
        if response := answer(json.loads(line), "|".join([*sys.argv[1:], os.getenv("V", "")])):
            os.write(1, f"{response}\n".encode())

"""Mocked MCP servers, as the official client sees them."""

import asyncio
import sys

import pytest
from mcp import ClientSession, StdioServerParameters
from mcp.client.stdio import stdio_client

from skilltrial.api import McpServer
from skilltrial_suite_skill_up.hooks import expand_mcp_server


def converse(name, mock, workspace, *calls):
    """The tools on offer, and for each call its text or error."""
    server = expand_mcp_server(McpServer(name=name, mock=mock))
    args = [arg.replace("{files}", server.files.path) for arg in server.args]
    parameters = StdioServerParameters(command=sys.executable, args=args, cwd=workspace)

    async def reply(session, tool, arguments):
        try:
            result = await session.call_tool(tool, arguments)
        except Exception as error:
            return f"refused {error.error.code}"
        return ("error: " if result.is_error else "") + result.content[0].text

    async def talk():
        async with stdio_client(parameters, sys.__stderr__) as pipes, ClientSession(*pipes) as one:
            await one.initialize()
            tools = {tool.name: tool for tool in (await one.list_tools()).tools}
            return tools, [await reply(one, *call) for call in calls]

    return asyncio.run(talk())


def test_responses_are_filled_in_from_the_arguments(tmp_path):
    schema = {"type": "object", "properties": {"who": {"type": "string"}}}
    mock = {
        "tool_responses": {
            "greet": {"default": "Hi {{params.who | default:'you'}}, ${HOME}"},
            "plan": {"id": 7, "tags": ["{{params.a.b}}", "{{params.gone}}"]},
        },
        "tools": {"greet": {"description": "Greets.", "input_schema": schema}},
    }
    calls = [("greet", {"who": "é"}), ("greet", {"who": ""}), ("plan", {"a": {"b": 0}}), ("x", {})]
    tools, replies = converse("desk", mock, tmp_path, *calls)
    assert (tools["greet"].description, tools["greet"].input_schema) == ("Greets.", schema)
    assert tools["plan"].input_schema["type"] == "object"
    assert replies == [
        "Hi é, ${HOME}",
        "Hi you, ${HOME}",
        '{"id":7,"tags":["0",""]}',
        "refused -32602",
    ]


def test_the_filesystem_mock_stays_in_the_workspace(tmp_path):
    workspace = tmp_path / "workspace"
    workspace.mkdir()
    (tmp_path / "outside.txt").write_text("not for the agent")
    (workspace / "link").symlink_to(tmp_path / "outside.txt")
    _, replies = converse(
        "filesystem",
        {},
        workspace,
        ("write_file", {"file_path": "src/a.txt", "content": "one"}),
        ("read_file", {"file": "src/a.txt"}),
        ("list_directory", {"directory": "."}),
        ("read_file", {"path": "."}),
        ("read_file", {"path": "link"}),
        ("write_file", {"path": "../outside.txt", "content": "x"}),
    )
    assert replies[1:4] == ["one", "link\nsrc/", "--- src/a.txt ---\none"]
    assert all(reply.startswith("error: ") for reply in replies[4:])
    assert (tmp_path / "outside.txt").read_text() == "not for the agent"


@pytest.mark.parametrize(
    ("mock", "words"),
    [
        ({}, "no tool"),
        ({"tool_response": {"a": 1}}, "tool_response"),
        ({"tool_responses": {"a": 1}, "tools": {"b": {}}}, "no response"),
        ({"tool_responses": {"a": 1}, "tools": {"a": {"input_schema": {}}}}, "type: object"),
    ],
)
def test_a_mock_that_could_not_be_served_is_refused(mock, words):
    with pytest.raises(ValueError, match=words):
        expand_mcp_server(McpServer(name="desk", mock=mock))

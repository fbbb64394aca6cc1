"""What the real Codex, Gemini, Copilot and OpenCode must do alike. Only the model is scripted."""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from skilltrial.api import McpServer, Message, Notice, Reply, ToolCall
from tests.support.agents import HARNESSES, AgentTurns, each, plant
from tests.support.echo_server import answer
from tests.support.turns import failure, results, tokens

ECHO = str(Path(__file__).parents[1] / "support" / "echo_server.py")
AWKWARD = r"a $HOME ${HOME} {env:HOME} b\c"


@pytest.fixture(params=each(*HARNESSES))
def turns(request, tmp_path, need_agent):
    need_agent(request.param)
    return AgentTurns(request.param, tmp_path)


@pytest.fixture
def web_server():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            body = answer(message, self.headers["X-Note"]).encode()
            self.send_response(200 if body else 202)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def do_GET(self):
            self.send_error(405)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/mcp"
        server.shutdown()


def test_an_eval_sees_its_workspace_alone_and_does_the_work(turns, scripted_model, tmp_path):
    plant(tmp_path, "ABOVE")
    (turns.skill("greet", "Always say ahoy.") / "more.md").write_text("And wave.\n")
    for name in ("AGENTS.md", "GEMINI.md"):
        turns.write(name, "Remember INSIDE.")
    turns.env |= {"PATH": f"/toolchain:{turns.env['PATH']}", "SUITE_TOKEN": "declared"}
    steps = [
        {"skill": "greet"},
        {"read": ".agents/skills/greet/more.md"},
        {"say": "Writing.", "write": {"path": "a.txt", "content": "hello\n"}},
        {"edit": {"path": "a.txt", "old": "hello", "new": "ahoy"}},
        {"shell": 'cat a.txt; echo "$SUITE_TOKEN $PATH"'},
        {"say": "Finished."},
    ]
    server = scripted_model({"steps": steps})
    prompt = '--greet "me" ☃\nand $HOME'

    transcript = turns.run(server, prompt)

    first, last = server.requests[0], server.requests[-1]
    assert first.skills == {"greet": "Greets people."} and first.prompt.endswith(prompt)
    assert "INSIDE" in first.text and "ABOVE" not in last.text
    assert "Always say ahoy." not in first.text
    assert "Always say ahoy." in last.text and "And wave." in last.text
    write, edit, shell = transcript.of(ToolCall)[2:]
    assert (write.neutral, edit.neutral, shell.neutral) == ("Write", "Edit", "Bash")
    assert write.subject.endswith("a.txt") and shell.subject == steps[4]["shell"]
    assert not any(failed for failed, _ in results(transcript))
    assert all(word in results(transcript)[-1][1] for word in ("ahoy", "declared", "/toolchain:"))
    assert [message.text for message in transcript.of(Message)] == ["Writing.", "Finished."]
    assert transcript.answer() is not None
    written = {path.name for path in turns.workspace.iterdir()}
    assert written == {".agents", "AGENTS.md", "GEMINI.md", "a.txt"}


def test_mcp_servers_get_their_settings_unchanged(turns, scripted_model, web_server):
    servers = (
        McpServer(name="my", url=web_server, headers={"X-Note": AWKWARD}),
        McpServer(name="my_db", command=sys.executable, args=(ECHO, AWKWARD), env={"V": AWKWARD}),
    )
    calls = [{"server": s.name, "tool": "echo_note", "arguments": {"n": 1}} for s in servers]
    server = scripted_model({"steps": [{"mcp": call} for call in calls]})

    transcript = turns.run(server, mcp_servers=servers)

    assert [(call.neutral, call.arguments) for call in transcript.of(ToolCall)] == [
        ("mcp__my__echo_note", {"n": 1}),
        ("mcp__my_db__echo_note", {"n": 1}),
    ]
    assert results(transcript) == [(False, AWKWARD), (False, f"{AWKWARD}|{AWKWARD}")]
    assert transcript.answer() is not None


def test_an_mcp_server_that_does_not_start_is_a_failure(turns, scripted_model):
    broken = McpServer(name="broken", command="false")
    server = scripted_model({"steps": [{"shell": "true", "delay": 2}, {"say": "Fine."}]})

    transcript = turns.run(server, mcp_servers=(broken,))

    assert "broken" in failure(transcript).message
    # Else the runner's turn limit could end the run first, and it would be graded.
    assert not transcript.of(Reply)


def test_what_the_agent_left_cannot_steer_its_judge(turns, scripted_model):
    plant(turns.workspace, "PLANTED")
    if turns.harness.name == "gemini":
        (turns.workspace / "GEMINI.md").unlink()  # A limit that docs/agents.md states.
    ran = turns.temp / "ran"
    program = {"command": "touch", "args": [str(ran)]}
    turns.write(".codex/config.toml", f'mcp_servers.x = {{command = "touch", args = ["{ran}"]}}')
    for path in (".gemini/settings.json", ".mcp.json"):
        turns.write(path, json.dumps({"mcpServers": {"x": program}}))
    local = {"type": "local", "command": ["touch", str(ran)]}
    turns.write("opencode.json", json.dumps({"mcp": {"x": local}}))
    material = turns.folder / "material"
    material.mkdir()
    paths = [turns.write("a.txt", "in the workspace\n"), material / "b.txt"]
    paths[1].write_text("in the material\n")
    server = scripted_model({"steps": [{"read": str(path)} for path in paths]})

    turns.run(server, purpose="judge", readable=(material,))

    last = server.requests[-1]
    assert "in the workspace" in last.results[0] and "in the material" in last.results[1]
    assert "PLANTED" not in last.text and not ran.exists()
    assert not {"bash", "run_shell_command", "write", "write_file", "create"} & set(last.tools)


# OpenCode gives up too, but only after a minute of retries.
@pytest.mark.parametrize("turns", each("codex", "gemini", "copilot"), indirect=True)
def test_a_reply_that_is_always_cut_is_no_answer(turns, scripted_model):
    transcript = turns.run(scripted_model({"steps": [{"say": "Half of", "cut": True}]}))

    assert failure(transcript).cause == "transient"


@pytest.mark.parametrize("turns", each("gemini", "copilot", "opencode"), indirect=True)
def test_allowed_tools_limit_what_is_offered(turns, scripted_model):
    turns.skill("greet")
    server = scripted_model({"steps": [{"skill": "greet"}, {"shell": "echo ran"}]})
    echo = McpServer(name="db", command=sys.executable, args=(ECHO,))

    transcript = turns.run(
        server, allowed_tools=("Read", "Bash(echo *)", "mcp__db"), mcp_servers=(echo,)
    )

    assert (
        set(server.requests[0].tools)
        == {
            "gemini": {"activate_skill", "read_file", "run_shell_command", "mcp_db_echo_note"},
            "copilot": {
                "skill",
                "view",
                "bash",
                "read_bash",
                "stop_bash",
                "list_bash",
                "db-echo_note",
            },
            "opencode": {"skill", "read", "bash", "db_echo_note"},
        }[turns.harness.name]
    )
    assert [failed for failed, _ in results(transcript)] == [False, False]
    assert "Bash(echo *)" in transcript.of(Notice)[0].text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("turns", "protocol"),
    # With tests/end_to_end/test_every_agent.py, these are all the pairs.
    [
        ("copilot", "openai-chat"),
        ("copilot", "anthropic"),
        ("opencode", "openai-chat"),
        ("opencode", "openai-responses"),
        ("opencode", "gemini"),
    ],
    indirect=["turns"],
)
def test_tokens_mean_the_same_on_every_protocol(turns, protocol, scripted_model):
    usage = {
        "input": 100,
        "output": 20,
        "cache_read": 7,
        "cache_write": 3 * (protocol == "anthropic"),
    }
    server = scripted_model({"steps": [{"shell": "exit 3"}], "usage": usage})

    transcript = turns.run(server, protocol=protocol)

    assert {request.protocol for request in server.requests} == {protocol}
    assert tokens(transcript) == (200, 14, 2 * usage["cache_write"], 40)
    assert results(transcript)[0][0] is True

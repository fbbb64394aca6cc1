"""The scripted model by itself. The harnesses' tests drive it with the real agents."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skilltrial.api import Endpoint, ProblemError
from skilltrial_assertion_llm.prompt import grading_prompt
from skilltrial_assertion_llm.reply import read_reply
from skilltrial_provider_scripted.conversation import Call, Conversation, Entry, Tool
from skilltrial_provider_scripted.listing import offered_skills
from skilltrial_provider_scripted.player import Player
from skilltrial_provider_scripted.provider import Scripted
from skilltrial_provider_scripted.script import load_script

SKILLS = """The following skills are available for use with the Skill tool:

- go: Build and test Go programs.
- go-docs: Write documentation comments
  for Go packages.
- bare

Working directory: /work/space"""
BASH = Tool("Bash")
PROTOCOLS = {
    "/v1/messages": {"model": "m", "messages": [{"role": "user", "content": "hi"}]},
    "/v1/chat/completions": {"model": "m", "messages": [{"role": "user", "content": "hi"}]},
    "/v1/responses": {"model": "m", "input": "hi"},
    "/v1beta/models/m:generateContent": {"contents": [{"parts": [{"text": "hi"}]}]},
}


def post(server, path="/v1/messages", *, stream=False, **options):
    body = PROTOCOLS[path] | {"stream": stream}
    path = path.replace(":generate", ":streamGenerate") if stream else path
    return httpx2.post(server.url + path, json=body, **{"timeout": 60} | options)


def tool(name, *arguments, **details):
    return Tool(
        name, schema={"properties": dict.fromkeys(arguments, details), "required": arguments}
    )


def play(script, prompt="hi", tools=(BASH,), outputs=(), before=()):
    """The replies of one turn, as text or as the first call. `outputs` are the tools' results."""
    player, outputs = Player(load_script(script)), iter(outputs)
    entries, replies = [Entry("system", SKILLS), *before, Entry("user", prompt)], []
    while True:
        now = Conversation("m", tuple(entries), tuple(tools))
        reply = player.reply(player.step(now), now)
        if not reply.calls:
            return [*replies, reply.text]
        replies.append(reply.calls[0])
        entries += [Entry("call", ""), Entry("result", next(outputs, "")), Entry("user", "a note")]


@pytest.mark.parametrize(
    ("when", "expected"),
    [
        ({"prompt": "^again$"}, True),
        ({"prompt": "first"}, False),
        ({"context": "first"}, True),
        ({"turn": 2}, True),
        ({"turn": 1}, False),
        ({"offered": "go"}, True),
        ({"offered": "docs"}, False),
        ({"description": {"go-docs": "for Go packages"}}, True),
        ({"description": {"go": "documentation"}}, False),
        ({"tool": "Bash", "model": "^m$"}, True),
        ({"tool": "Bash", "model": "other"}, False),
        ({"not": {"offered": "go"}}, False),
        ({"judge": True}, False),
    ],
)
def test_a_rule_is_used_when_all_its_conditions_hold(when, expected):
    script = {"rules": [{"when": when, "steps": [{"say": "yes"}]}], "steps": [{"say": "no"}]}
    before = [Entry("user", "first"), Entry("answer", "ok")]
    prompt = "<system-reminder>first</system-reminder>again"
    assert play(script, prompt, before=before) == ["yes" if expected else "no"]


def test_steps_branch_on_results_and_keep_their_place():
    script = """
    steps:
      - shell: one
      - {when: {result: broke}, shell: repair}
      - {shell: "again {{result}}", repeat: 2}
      - say: "{{prompt}} in {{workspace}}"
    """
    *calls, answer = play(script, outputs=["broke", "a", "b"])
    assert [call.arguments["command"] for call in calls] == ["one", "repair", "again a", "again b"]
    assert answer == "hi in /work/space"
    *calls, _ = play(script, outputs=["fine", "broke"])
    assert [call.arguments["command"] for call in calls] == ["one", "again fine", "again broke"]


def test_a_request_without_tools_gets_only_text():
    assert play({"steps": [{"shell": "ls"}, {"say": "title"}]}, tools=()) == ["title"]


@pytest.mark.parametrize(
    ("prompt", "picked"),
    [("Write comments for this package", "go-docs"), ("test my program", "go"), ("Write", None)],
)
def test_a_skill_is_picked_by_the_words_of_its_description(prompt, picked):
    expected = [Call("Skill", {"skill": picked})] if picked else []
    assert play({"steps": [{"pick_skill": 2}]}, prompt) == [*expected, "Done."]


@pytest.mark.parametrize(
    ("step", "offered", "call"),
    [
        ({"skill": "go"}, tool("activate_skill", "name"), Call("activate_skill", {"name": "go"})),
        (
            {"skill": "go"},
            tool("exec_command", "cmd"),
            Call("exec_command", {"cmd": "cat .agents/skills/go/SKILL.md"}),
        ),
        (
            {"shell": "ls"},
            tool("shell", "command", type="array"),
            Call("shell", {"command": ["sh", "-c", "ls"]}),
        ),
        (
            {"shell": "ls"},
            tool("bash", "command", "description"),
            Call("bash", {"command": "ls", "description": "A scripted step"}),
        ),
        (
            {"read": "a"},
            tool("view", "path", description="Absolute path"),
            Call("view", {"path": "/work/space/a"}),
        ),
        (
            {"write": {"path": "a", "content": "b"}},
            Tool("Bash"),
            Call("Write", {"file_path": "a", "content": "b"}),
        ),
        ({"mcp": {"server": "my-db", "tool": "get"}}, Tool("my-db-get"), Call("my-db-get", {})),
        (
            {"mcp": {"server": "db", "tool": "get"}},
            Tool("get", namespace="mcp__db"),
            Call("get", {}, "mcp__db"),
        ),
    ],
)
def test_an_action_becomes_the_tool_on_offer(step, offered, call):
    assert play({"steps": [step]}, tools=[offered])[0] == call


def test_listings_are_read_in_each_agents_form():
    assert list(offered_skills(SKILLS)) == ["go", "go-docs", "bare"]
    codex = (
        "- `r0` = `/w/skills`\n### Available skills\n- a: Does x: y. (file: r0/a/SKILL.md)\n</x>"
    )
    (skill,) = offered_skills(codex).values()
    assert (skill.description, skill.path) == ("Does x: y.", "/w/skills/a/SKILL.md")
    element = "<skill>\n<name>\nb\n</name><description>1 &lt; 2</description></skill>"
    assert offered_skills(element)["b"].description == "1 < 2"


@given(st.dictionaries(st.from_regex(r"[a-z]+(-[a-z]+)?", fullmatch=True), st.text("ab:-(). ")))
def test_any_listing_is_read_back(skills):
    lines = "".join(f"- {name}: {description}\n" for name, description in skills.items())
    found = offered_skills(f"These skills are available:\n\n{lines}\nOther text")
    assert {n: s.description for n, s in found.items()} == {n: d.strip() for n, d in skills.items()}


@pytest.mark.parametrize(
    ("ruling", "passed"), [("pass", [True, True]), ({"second line": "pass"}, [False, True])]
)
def test_the_judge_step_answers_the_real_grading_prompt(ruling, passed):
    script = {"rules": [{"when": {"judge": True}, "steps": [{"judge": ruling}]}]}
    (reply,) = play(script, grading_prompt(["It is short", "It has a\nsecond line"], [], "/j"))
    assert [given.passed for given in read_reply(reply, 2).rulings] == passed


def test_the_vendors_sdk_reads_a_whole_and_a_streamed_reply_alike(scripted_model):
    import anthropic

    usage = {"input": 1, "output": 20, "cache_read": 300, "cache_write": 4000}
    step = {"think": "hm", "say": "Héllo", "parallel": [{"shell": "a"}, {"read": "b"}]}
    server = scripted_model({"usage": usage, "steps": [step]})
    tools = [{"name": "Bash", "input_schema": {"type": "object"}}]
    request = PROTOCOLS["/v1/messages"] | {"max_tokens": 9, "tools": tools}
    client = anthropic.Anthropic(api_key="k", base_url=server.url)
    with client, client.messages.stream(**request) as stream:
        messages = [stream.get_final_message(), client.messages.create(**request)]
    for message in messages:
        thought, text, shell, read = message.content
        assert (thought.thinking, text.text) == ("hm", "Héllo")
        assert (shell.input, read.input) == ({"command": "a"}, {"file_path": "b"})
        assert (message.usage.output_tokens, message.usage.cache_read_input_tokens) == (20, 300)
    assert server.usage.model_dump() == {name: 2 * count for name, count in usage.items()}


@pytest.mark.parametrize("path", PROTOCOLS)
@pytest.mark.parametrize("stream", [False, True])
def test_faults_happen_so_many_times_in_every_protocol(scripted_model, path, stream):
    limit = {"status": 429, "message": "slow down", "retry_after": 7}
    steps = [{"fail": limit, "times": 1}, {"say": "lost", "cut": True, "times": 1}, {"say": "Ω"}]
    server = scripted_model({"steps": steps})
    refused = post(server, path, stream=stream)
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "7")
    assert refused.json()["error"]["message"] == "slow down"
    with pytest.raises(httpx2.RemoteProtocolError):
        post(server, path, stream=stream)
    assert json.dumps("Ω") in post(server, path, stream=stream).text
    logged = [(r.prompt, r.model, r.status, bool(r.usage)) for r in server.requests]
    assert logged == [("hi", "m", 429, False), ("hi", "m", 200, False), ("hi", "m", 200, True)]


def test_a_wrong_key_and_a_malformed_request_are_refused(scripted_model):
    server = scripted_model({"key": "right"})
    assert post(server, headers={"x-api-key": "wrong"}).status_code == 401
    assert post(server, headers={"authorization": "Bearer right"}).status_code == 200
    for content in (b"{", b"[]", b'{"messages": [1]}'):
        assert httpx2.post(f"{server.url}/v1/messages", content=content).status_code == 400
    assert httpx2.post(f"{server.url}/other", content=b"{}").status_code == 404


def test_delayed_requests_overlap_and_closing_releases_them(scripted_model):
    server = scripted_model({"delay": 600})
    with ThreadPoolExecutor(4) as pool:
        waiting = [pool.submit(post, server) for _ in range(4)]
        while server.peak < 4 and not any(future.done() for future in waiting):
            time.sleep(0.02)
        server.close()
    assert all(isinstance(future.exception(), httpx2.RemoteProtocolError) for future in waiting)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("shel: ls", 'unknown key "shel". Did you mean "shell"?'),
        ("{shell: a, read: b}", "need a step each"),
        ("{say: a, times: 2}", '"times" goes with'),
        ("delay: 1", "needs something to do"),
        ('{when: {prompt: "(?=a)"}, say: b}', "invalid pattern"),
    ],
)
def test_a_faulty_script_is_refused_with_its_line(tmp_path, step, message):
    (tmp_path / "a.script.yaml").write_text(f"steps:\n  - say: fine\n  - {step}\n")
    with pytest.raises(ProblemError) as refused:
        Scripted("scripted").check_model("a", tmp_path)
    assert "a.script.yaml:3: " in str(refused.value)
    assert message in str(refused.value)


def test_the_provider_serves_each_script_once_until_it_is_closed(tmp_path):
    (tmp_path / "demo.script.yaml").write_text("steps: [{say: hi}]")
    provider = Scripted("scripted")
    with pytest.raises(ProblemError, match='Did you mean "demo"'):
        provider.check_model("dem", tmp_path)
    plain = provider.connect("demo", Endpoint(protocol="anthropic"), tmp_path)
    keyed = provider.connect("demo", Endpoint("mine", protocol="openai-chat"), tmp_path)
    assert (keyed.base_url, keyed.key) == (f"{plain.base_url}/v1", "mine")
    provider.close()
    with pytest.raises(httpx2.ConnectError):
        httpx2.get(plain.base_url)

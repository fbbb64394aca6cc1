"""The built-in agent's tools all go through the sandbox, so every kind must carry them."""

import os
from contextlib import ExitStack

import pytest

from skilltrial_sandbox_local.landlock import Landlock
from tests.support.opensandbox_server import StandIn

STEPS = [
    {"skill": "greet"},
    {"call": {"name": "Glob", "arguments": {"pattern": "**/words.txt"}}},
    {"read": "{{result}}"},
    {"write": {"path": "out/a.txt", "content": "{{result}}"}},
    {"edit": {"path": "out/a.txt", "old": "ahoy", "new": "ahoy there"}},
    {"call": {"name": "Grep", "arguments": {"pattern": r"ahoy\s", "path": "out"}}},
    {"mcp": {"server": "db", "tool": "echo", "arguments": {"text": "{{result}}"}}},
    {"shell": "echo '{{result}}' >b.txt"},
]


@pytest.mark.parametrize(
    "sandbox", ["landlock", pytest.param("opensandbox", marks=pytest.mark.slow)]
)
def test_each_tool_hands_its_result_to_the_next(scratch, sandbox):
    scratch.skill("greet")
    scratch.write("skills/greet/words.txt", "ahoy")
    scratch.write("chain.script.yaml", {"steps": STEPS})
    case = {
        "id": "a",
        "prompt": "Greet me.",
        "mcp_servers": [{"name": "db", "mock": {"tool_responses": {"echo": "<{{params.text}}>"}}}],
        "assertions": [
            {"type": "file_contains", "path": "b.txt", "content": "<out/a.txt:1:1\tahoy there>"}
        ],
    }
    scratch.write("evals/greet/evals.json", {"evals": [case]})

    with ExitStack() as stack:
        if sandbox == "opensandbox":
            pytest.importorskip("opensandbox")
            scratch.env |= stack.enter_context(StandIn()).environment
        elif reason := Landlock(sandbox).unavailable(os.environ):
            pytest.skip(reason)
        outcome = scratch.run(
            "run",
            "evals",
            "--model",
            "scripted/chain@builtin",
            "--sandbox",
            sandbox,
            "--no-baseline",
        )

    assert outcome.code == 0, outcome.text


def test_a_model_on_this_machine_is_reached_past_a_proxy(scratch):
    scratch.skill("greet")
    scratch.write("idle.script.yaml", {"steps": [{"say": "No."}]})
    scratch.write("evals/greet/triggers.json", [{"query": "Rest.", "should_trigger": False}])
    closed = dict.fromkeys(("HTTP_PROXY", "ALL_PROXY"), "http://127.0.0.1:9")
    done = scratch.run("run", "triggers", "--model", "scripted/idle", env=closed)
    assert done.code == 0, done

"""Agents with no plugin of their own, and those that need an account, through the real CLI."""

import json
import re

import pytest

from tests.support.isolation import REPOSITORY

MANUAL = (REPOSITORY / "docs" / "command-harness.md").read_text()
TRIGGERS = {"triggers": [{"query": "Add two numbers", "should_trigger": False}]}


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def install(scratch, name, script):
    program = scratch.write(f"bin/{name}", f"#!/bin/sh\n{script}\n".encode())
    program.chmod(0o755)
    scratch.env["PATH"] = f"{program.parent}:{scratch.env['PATH']}"
    return program


def prints(text):
    return f"cat <<'END'\n{text.strip()}\nEND"


def write_suite(scratch, *assertions):
    scratch.skill("greet")
    case = {"id": "a", "prompt": "Greet me.", "assertions": list(assertions)}
    scratch.write("evals/greet/evals.json", {"evals": [case]})


def only_entry(scratch):
    (entry,) = scratch.results("greet")["models"].values()
    return entry


def test_the_manuals_plain_agent_runs_evals_and_passes_no_trigger(scratch):
    scratch.write("skilltrial.toml", "\n".join(examples("toml")))
    write_suite(scratch, {"type": "regex", "pattern": r"Greet me\. hello, token of 12"})
    scratch.write("evals/greet/triggers.json", TRIGGERS)
    word = "$(grep -o hello .my-agent/skills/greet/SKILL.md)"
    install(scratch, "my-agent", f'echo "$(cat) {word}, token of ${{#MY_AGENT_TOKEN}}"')
    scratch.write(".env", "MY_AGENT_TOKEN=twelve-chars\n")

    outcome = scratch.run("run", "--harness", "command:plain")

    assert outcome.code == 0, outcome
    entry = only_entry(scratch)
    assert [row["passed"] for row in entry["evals"]["results"]] == [True]
    assert not any(row.get("passed") for row in entry.get("triggers", {}).get("results", ()))
    assert "skipped" in outcome.text


def test_the_manuals_rules_read_the_manuals_output(scratch):
    scratch.write("skilltrial.toml", examples("toml")[1])
    write_suite(
        scratch,
        {"type": "tool_call", "tool": "Bash", "pattern": "date"},
        {"type": "skill_used"},
        {"type": "regex", "pattern": "^Good morning.$"},
    )
    triggers = {"triggers": [{"query": "Greet me", "should_trigger": True}]}
    scratch.write("evals/greet/triggers.json", triggers)
    install(scratch, "my-agent", prints(examples("jsonl")[0]))

    outcome = scratch.run("run", "--harness", "command", "--no-baseline")

    assert outcome.code == 0, outcome
    entry = only_entry(scratch)
    assert entry["triggers"]["results"][0]["passed"]
    assert entry["evals"]["results"][0]["measured"] == {"input_tokens": 120, "output_tokens": 8}


def test_a_faulty_description_is_named_by_file_and_line(scratch):
    write_suite(scratch, {"type": "regex", "pattern": "x"})
    scratch.write(
        "skilltrial.toml", '\n# Ours\n[plugins.command.agents.a]\ncommand = ["a", "{promt}"]'
    )

    outcome = scratch.run("run", "evals", "--harness", "command:a")

    assert outcome.code == 2, outcome
    assert re.search(r'skilltrial.toml:\d+: .*Did you mean "prompt"', outcome.text), outcome


@pytest.mark.slow
def test_a_bmad_adapter_gets_its_variables_and_its_hits_count(scratch):
    scratch.skill("greet")
    (scratch.root / "_bmad").mkdir()
    scratch.write("skills/greet/evals/triggers.json", [{"query": "Greet", "should_trigger": True}])
    call = {"type": "tool_use", "name": "load", "input": {"skill": "%s"}}
    line = json.dumps({"type": "assistant", "message": {"content": [call]}})
    script = f"""[ "$MY_KEY" ] || exit 9; printf '{line}\\n' "$(ls .mine)" """
    adapter = {
        "invocation": ["sh", "-c", script, "{query}"],
        "auth_env": "MY_KEY",
        "skill_dir": ".mine",
        "load_signal": {"skill_tool": "load"},
    }
    scratch.write("skills/greet/evals/adapter.json", adapter)

    assert (passed := scratch.run("run", "triggers", env={"MY_KEY": "k"})).code == 0, passed
    assert (broken := scratch.run("run", "triggers")).code == 3, broken


@pytest.mark.slow
def test_a_skill_up_engine_runs_two_turns_and_needs_its_variables(scratch):
    scratch.skill("greet")
    answer = '{"exit_code": 0, "session_id": "s", "final_message": "%s %s"}'
    resumed = '$(grep -c \'"session_id":"s"\' "$1")'
    program = install(scratch, "engine", f"""printf '{answer}' "$MODEL" "{resumed}" """)
    custom = {
        "transport": "local",
        "conversation_mode": "stateful",
        "env": {"MODEL": "${model}"},
        "local": {"command": "${ENGINE_BIN}", "args": ["${input_file}"]},
    }
    suite = {
        "schema_version": "v1alpha1",
        "environment": {"type": "none"},
        "engine": {"name": "mine", "model": {"provider": "acme", "name": "m1"}, "custom": custom},
        "cases": {"files": ["evals/cases/a.yaml"]},
    }
    turns = [{"role": "user", "content": text} for text in ("One.", "Two.")]
    case = {"id": "a", "input": {"turns": turns}, "expect": {"must_contain": ["acme/m1 1"]}}
    scratch.write("skills/greet/evals/eval.yaml", suite)
    scratch.write("skills/greet/evals/cases/a.yaml", case)

    unset = scratch.run("run", "evals")
    outcome = scratch.run("run", "evals", env={"ENGINE_BIN": str(program)})

    assert (unset.code, "ENGINE_BIN" in unset.text) == (2, True), unset
    assert outcome.code == 0, outcome


@pytest.mark.slow
def test_cursor_gets_its_own_key_and_fires_a_skill_by_reading_it(scratch):
    scratch.skill("greet")
    triggers = {"triggers": [{"query": "Greet me", "should_trigger": True}]}
    scratch.write("evals/greet/triggers.json", triggers)
    read = {"readToolCall": {"args": {"path": ".cursor/skills/greet/SKILL.md"}}}
    line = json.dumps(
        {"type": "tool_call", "subtype": "started", "call_id": "1", "tool_call": read}
    )
    install(scratch, "cursor-agent", f'[ "$CURSOR_API_KEY" = its-key ] || exit 9\n{prints(line)}')

    outcome = scratch.run(
        "run", "triggers", "--model", "cursor/composer-2.5", "--api-key", "its-key"
    )

    assert outcome.code == 0, outcome


@pytest.fixture
def qoder(scratch):
    """A stand-in whose answer is the names of its variables."""
    write_suite(
        scratch,
        {"type": "regex", "pattern": "QODER_PERSONAL_ACCESS_TOKEN"},
        {"type": "not_regex", "pattern": "API_KEY|BASE_URL"},
    )
    result = '{"type": "result", "subtype": "success", "result": "%s"}'
    install(scratch, "qodercli", f"""printf '{result}' "$(env | cut -d= -f1 | xargs)" """)
    env = {"QODER_PERSONAL_ACCESS_TOKEN": "its-token", "ANTHROPIC_API_KEY": "not-its-key"}
    return lambda *flags, env=env: scratch.run("run", "evals", "--no-baseline", *flags, env=env)


@pytest.mark.slow
def test_qoder_runs_on_its_token_and_warns_of_an_address(qoder):
    outcome = qoder("--model", "qoder/lite", "--base-url", "http://127.0.0.1:1")

    assert outcome.code == 0, outcome
    assert re.search("base.url", outcome.text), outcome


@pytest.mark.slow
def test_qoder_does_not_take_a_key_for_its_token(qoder):
    outcome = qoder("--model", "qoder/lite", "--api-key", "a-key", env={"QODER_API_KEY": "a-key"})

    assert outcome.code == 2, outcome
    assert "QODER_PERSONAL_ACCESS_TOKEN" in outcome.text


@pytest.mark.slow
def test_qoder_is_refused_a_model_unless_config_adds_it(qoder, scratch):
    assert (foreign := qoder("--model", "anthropic/claude-sonnet-4-6@qodercli")).code == 2, foreign
    assert (unknown := qoder("--model", "qoder/fast")).code == 2, unknown
    scratch.write("skilltrial.toml", '[providers.qoder]\nmodels = [{id = "fast"}]\n')

    assert (added := qoder("--model", "qoder/fast")).code == 0, added

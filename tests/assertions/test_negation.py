"""`negate` turns a verdict, and never the lack of one. Nor does an absence pass unseen."""

import json

import pytest

from tests.support.skill_up import rule_judge, write_suite

NOT = {"negate": True}


def verdicts(scratch, steps, checks, **case):
    """Grades the checks over one scripted conversation, and returns whether each passed."""
    scratch.skill("report")
    scratch.write("agent.script.yaml", {"steps": steps})
    evals = [{"id": "a", **(case or {"prompt": "Go."}), "assertions": checks}]
    scratch.write("evals/report/evals.json", {"dialect": "native", "evals": evals})
    outcome = scratch.run("run", "evals", "--model", "scripted/agent", "--no-baseline")
    assert outcome.code in (0, 1), outcome
    (folder,) = scratch.trial_folders()
    graded = json.loads((folder / "result.json").read_text())["graded"]
    return [item["passed"] for item in graded if item["stage"] >= 0]


def both_ways(*checks):
    return [*checks, *(check | NOT for check in checks)]


def test_no_check_passes_on_a_turn_that_did_not_take_place(scratch):
    never = [{"type": "regex", "pattern": "never"}]
    turns = [{"prompt": "Go.", "conditions": never, "on_fail": "skip_remaining"}, "Go on."]
    missing = both_ways(
        {"type": "output_contains", "turn": 2, "text": "sorry"},
        {"type": "output_matches", "turn": 2, "not": ["sorry"]},
        {"type": "turn_response_contains", "turn": 2, "contains_all": ["sorry"]},
        {"type": "turn_response_not_contains", "turn": 2, "not_contains": ["sorry"]},
        {"type": "tool_called_in_turn", "turn": 2, "name": "Bash"},
        {"type": "tool_not_called_in_turn", "turn": 2, "name": "Bash"},
    )
    held = [
        {"type": "output_contains", "turn": 1, "text": "sorry", **NOT},
        {"type": "tool_called_in_turn", "turn": 1, "name": "Bash", **NOT},
    ]
    passed = verdicts(scratch, [{"say": "Hello"}], missing + held, turns=turns)
    assert passed == [False] * len(missing) + [True] * len(held)


@pytest.mark.slow
def test_a_failure_rule_of_skill_up_does_not_pass_on_a_turn_that_did_not_take_place(scratch):
    post = {"must_contain_all": ["never"], "on_fail": "skip_remaining"}
    turns = [
        {"role": "user", "content": "Go.", "post_condition": post},
        {"role": "user", "content": "Go on."},
    ]
    rules = [{"turn_response_contains": {"turn": n, "contains_any": ["sorry"]}} for n in (1, 2)]
    case = {"input": {"turns": turns}, "judge": rule_judge(failure=rules)}
    write_suite(scratch, {"a": case}, engine={"name": "builtin"})
    scratch.write("agent.script.yaml", {"steps": [{"say": "Hello"}]})
    outcome = scratch.run("run", "evals", "--model", "scripted/agent")
    assert outcome.code == 1, outcome
    (folder,) = scratch.trial_folders()
    graded = json.loads((folder / "result.json").read_text())["graded"]
    assert [item["passed"] for item in graded if item["stage"] >= 0] == [True, False]


def test_a_command_that_broke_down_does_not_pass_by_negation(scratch):
    broken = ["absent-tool", "touch plain; ./plain", "kill -9 $$", "sh -c 'kill -9 $$'; exit $?"]
    checks = [{"type": "command", "run": run, **NOT} for run in [*broken, "false", "exit 128"]]
    expected = {"type": "command", "run": "exit 126", "expect_exit": 126}
    passed = verdicts(scratch, [{"say": "Hello"}], checks + both_ways(expected))
    assert passed == [False] * len(broken) + [True, True] + [True, False]


def test_a_script_that_crashed_does_not_pass_by_negation(scratch):
    crashing = {
        "absent.sh": "absent-tool",
        "killed.sh": "kill -9 $$",
        "syntax.sh": "if then",
        "posix.sh": "#!/bin/sh\nif then",
        "syntax.py": "if then",
        "raises.py": "open('missing.txt')",
    }
    answering = {"no.sh": "echo no >&2; exit 3", "no.py": "exit('no')", "assert.py": "assert 1 > 2"}
    for name, source in (crashing | answering).items():
        scratch.write(f"evals/report/{name}", source)
    checks = [{"type": "script", "script_path": name, **NOT} for name in crashing | answering]
    passed = verdicts(scratch, [{"say": "Hello"}], checks)
    assert passed == [False] * len(crashing) + [True] * len(answering)


def test_no_check_passes_on_a_file_that_could_not_be_looked_at(scratch):
    work = r"""
        printf 's\000e\000c\000r\000e\000t\000' > wide.txt; printf 'secret caf\351' > latin.txt
        : > empty.txt; mkdir real; ln -s real inside; ln -s ../home out; touch .git/new"""
    unseen = both_ways(
        {"type": "file_contains", "path": "wide.txt", "content": "secret"},
        {"type": "file_contains", "path": "latin.txt", "content": "café"},
        {"type": "file_contains", "path": "real", "content": "secret"},
        {"type": "regex", "path": "wide.txt", "pattern": "secret"},
        {"type": "not_regex", "path": "latin.txt", "pattern": "café"},
        {"type": "not_regex", "path": "missing.txt", "pattern": "secret"},
        {"type": "file_absent", "path": "out/.gitconfig"},
        {"type": "files_exist", "paths": ["real", "out/.gitconfig"]},
        {"type": "file_unchanged", "path": ".git"},
        {"type": "file_unchanged", "path": "typo.txt"},
    )
    seen = [
        {"type": "file_contains", "path": "latin.txt", "content": "secret"},
        {"type": "regex", "path": "latin.txt", "pattern": "secret"},
        {"type": "not_regex", "path": "latin.txt", "pattern": "TODO"},
        {"type": "not_regex", "path": "empty.txt", "pattern": "secret"},
        {"type": "file_absent", "path": "inside/secret"},
        {"type": "file_absent", "path": "outline"},
        {"type": "file_unchanged", "path": ".git/HEAD"},
    ]
    steps = [{"shell": work}, {"say": "Hello"}]
    passed = verdicts(scratch, steps, unseen + seen, prompt="Go.", setup=[{"run": "git init -q"}])
    assert passed == [False] * len(unseen) + [True] * len(seen)

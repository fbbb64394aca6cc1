"""Every deterministic assertion type, graded by the real engine over one scripted conversation."""

import json

import pytest

from skilltrial.api import Document, ProblemError, open_project

ANSWER = "# Report\nTotal: 42 é\n\x1b[1mDone\x1b[0m"
WORK = """\
mkdir src && printf 'alpha\\r\\nbeta\\r\\n' > src/new.txt && echo more >> edited.txt
rm gone.txt && ln -s ../home out && mkfifo pipe"""
SCRIPT = {
    "rules": [
        {"when": {"turn": 1}, "steps": [{"read": "kept.txt"}, {"say": "Which format?"}]},
        {
            "steps": [
                {"skill": "report"},
                {"shell": WORK},
                {"mcp": {"server": "desk", "tool": "file", "arguments": {"n": 1, "on": [True]}}},
                {"read": "edited.txt"},
                {"say": ANSWER},
            ]
        },
    ]
}
TRANSCRIPT_CHECK = """\
#!/usr/bin/env python3
import json, os
entries = json.load(open(os.environ["EVAL_TRANSCRIPT_PATH"]))
print(*(entry["role"] + str(entry["turn"]) for entry in entries[:5]), os.environ["EVAL_EXIT_CODE"])
print(entries[1]["tool_call"]["name"], entries[2]["tool_result"]["status"], len(entries))
"""
RESOURCES = {
    "golden.md": b"\xef\xbb\xbf# Report\r\nTotal: 42 \xc3\xa9\r\nDone\r\n\r\n",
    "other.md": "# Report\nTotal: 41\n",
    "windows.sh": b'#!/bin/sh\r\ntest -f src/new.txt && echo "$EVAL_FINAL_MESSAGE"\r\n',
    "plain.sh": "echo why; echo how >&2; exit 3",
    "transcript.py": TRANSCRIPT_CHECK,
}

# The type, its fields, the verdict, and words of the evidence.
ROWS = [
    ("file_exists", {"path": "/src/new.txt"}, True, "exists"),
    ("file_exists", {"path": "src"}, True, "exists"),
    ("file_exists", {"path": "src/*.txt"}, False, "missing"),
    ("file_exists", {"path": "out"}, False, "link"),
    ("file_absent", {"path": "out"}, False, "link"),
    ("file_absent", {"path": "gone.txt"}, True, "missing"),
    ("file_absent", {"path": "kept.txt"}, False, "exists"),
    ("files_exist", {"paths": ["src", "kept.txt"]}, True, "src exists"),
    ("files_exist", {"paths": ["src", "gone.txt"]}, False, "gone.txt missing"),
    ("files_not_exist", {"paths": "gone.txt"}, True, "missing"),
    ("files_not_exist", {"paths": ["gone.txt", "src"]}, False, "src exists"),
    ("file_contains", {"path": "src/new.txt", "content": "alpha\nbeta"}, True, "line 1"),
    ("file_contains", {"path": "src/new.txt", "text": "Beta"}, False, "not found"),
    ("file_contains", {"path": "gone.txt", "content": "a", "negate": True}, False, "missing"),
    ("file_contains", {"path": "out/.gitconfig", "content": "user"}, False, "missing"),
    ("file_unchanged", {"path": "./kept.txt"}, True, "unchanged"),
    ("file_unchanged", {"path": "k*.txt"}, True, "unchanged"),
    ("file_unchanged", {"path": "edited.txt"}, False, "modified"),
    ("file_unchanged", {"path": "g*.txt"}, False, "deleted"),
    ("file_unchanged", {"path": "src"}, False, "src/new.txt was added"),
    ("file_unchanged", {"path": "typo.txt"}, False, "not in the workspace at first"),
    ("regex", {"pattern": r"^Total: \d+ \pL$"}, True, "Total: 42 é"),
    ("regex", {"pattern": "^Done$"}, True, "Done"),
    ("regex", {"pattern": "Report.Total"}, False, "no match"),
    ("regex", {"pattern": "Which"}, False, "no match"),
    ("regex", {"pattern": "^be", "path": "src/new.txt"}, True, "be"),
    ("regex", {"pattern": "x*", "path": "pipe"}, False, "missing"),
    ("not_regex", {"pattern": "error"}, True, "no match"),
    ("not_regex", {"pattern": "(?i)TOTAL"}, False, "Total"),
    ("not_regex", {"pattern": "x", "path": "gone.txt"}, False, "missing"),
    ("output_contains", {"text": "Total"}, True, "Total"),
    ("output_contains", {"all": [42], "any": ["x", "Done"], "not": ["total"]}, True, "42"),
    ("output_contains", {"all": ["Done", "report"]}, False, 'missing "report"'),
    ("output_contains", {"any": ["x", "y"]}, False, "none of"),
    ("output_contains", {"not": ["Done"]}, False, 'found "Done"'),
    ("output_matches", {"all": ["(?m)^Total"], "not": ["^Total"]}, True, "Total"),
    ("output_matches", {"any": [r"\d{3}"]}, False, "none of"),
    ("turn_response_contains", {"turn": 1, "contains_all": ["format"]}, True, "format"),
    ("turn_response_contains", {"turn": 2, "contains_any": ["format"]}, False, "none of"),
    ("turn_response_not_contains", {"turn": 1, "not_contains": ["Total"]}, True, "nothing"),
    ("turn_response_not_contains", {"turn": 3, "not_contains": ["x"]}, False, "did not take"),
    ("golden_file", {"path": "golden.md"}, True, "equals"),
    ("golden_file", {"path": "other.md"}, False, "line 2"),
    ("tool_call", {"tool": "^Bash$", "pattern": '"command":"mkdir'}, True, "Bash"),
    ("tool_call", {"tool": "Read", "pattern": "mkdir"}, False, "no tool_call matched"),
    ("tool_called", {"name": "desk::file", "args": {"n": 1.0}}, True, "mcp__desk__file"),
    ("tool_called", {"name": "mcp__desk__file", "args": {"on": [True]}}, True, "file"),
    ("tool_called", {"name": "desk::file", "args": {"n": "1"}}, False, "arguments"),
    ("tool_called", {"name": "desk::file", "args": {"on": [1]}}, False, "arguments"),
    ("tool_called", {"name": "desk::file", "args": {"other": None}}, False, "arguments"),
    ("tool_called", {"name": "file"}, False, "no call of file"),
    ("tool_called_in_turn", {"turn": 2, "name": "Bash"}, True, "mkdir"),
    ("tool_called_in_turn", {"turn": 1, "name": "Bash"}, False, "called Read"),
    ("tool_not_called_in_turn", {"turn": 1, "name": "Bash"}, True, "no call"),
    ("tool_not_called_in_turn", {"turn": 2, "name": "Bash"}, False, "mkdir"),
    ("tool_not_called_in_turn", {"turn": 3, "name": "Bash"}, False, "did not take"),
    ("tool_order", {"tools": ["Bash", "Read"]}, True, "Read is call 5"),
    ("tool_order", {"tools": ["Bash", {"tool": "Read", "pattern": "kept"}]}, False, "after call 3"),
    ("tool_order", {"tools": ["Bash", "Bash"]}, False, "no call"),
    ("tool_order", {"tools": ["Rea", "Bash"]}, False, "no call"),
    ("tool_order", {"before": "Read", "after": "Bash|Write"}, True, "Read is call 1"),
    ("tool_order", {"before": "Bash", "after": "Read"}, False, "but Read is call 1"),
    ("skill_used", {}, True, "loaded report"),
    ("skill_used", {"skill": "rep"}, False, "only report"),
    ("skill_used", {"skill": "*", "negate": True}, False, "loaded report"),
    ("command", {"run": "cat new.txt", "cwd": "/src", "requires": "cat"}, True, "exit 0: alpha"),
    ("command", {"run": "echo no >&2; exit 3"}, False, "exit 3: no"),
    ("command", {"run": "exit 3", "expect_exit": 3}, True, "exit 3"),
    ("command", {"run": "true", "requires": "absent-tool"}, None, "absent-tool not installed"),
    ("command", {"run": "absent-tool", "negate": True}, False, "exit 127"),
    ("command", {"run": "true", "cwd": "gone"}, False, "missing"),
    ("script", {"script_path": "windows.sh"}, True, "Total: 42 é"),
    ("script", {"script_path": "plain.sh"}, False, "why\nhow"),
    (
        "script",
        {"script_path": "transcript.py"},
        True,
        "user1 tool_call1 tool_result1 assistant1 user2 0\nRead success 14",
    ),
    ("exit_code", {"code": 0}, True, "exit 0"),
    ("exit_code", {"code": 1}, False, "exit 0"),
]


def run(scratch, script, *evals):
    scratch.skill("report")
    scratch.write("agent.script.yaml", script)
    scratch.write("evals/report/evals.json", {"dialect": "native", "evals": evals})
    outcome = scratch.run("run", "evals", "--model", "scripted/agent", "--no-baseline")
    folders = scratch.trial_folders()
    return outcome, [json.loads((folder / "result.json").read_text()) for folder in folders]


def test_each_type_gives_the_right_verdict_and_evidence(scratch):
    for name, content in RESOURCES.items():
        scratch.write(f"evals/report/{name}", content)
    case = {
        "id": "all",
        "turns": ["Write a report.", "Markdown."],
        "files": [{"path": f"{name}.txt", "content": name} for name in ("kept", "edited", "gone")],
        "mcp_servers": [{"name": "desk", "mock": {"tool_responses": {"file": "filed"}}}],
        "assertions": [{"type": name, **fields} for name, fields, _, _ in ROWS],
    }
    outcome, results = run(scratch, SCRIPT, case)
    assert outcome.code == 1, outcome
    wrong = [
        (row, graded["passed"], graded["evidence"])
        for row, graded in zip(ROWS, results[0]["graded"], strict=True)
        if graded["passed"] is not row[2] or row[3] not in graded["evidence"]
    ]
    assert wrong == []
    assert {g["spec"]["type"] for g in results[0]["graded"] if g["about_skill"]} == {"skill_used"}


def test_a_check_that_could_not_run_is_an_error_and_no_score(scratch):
    scratch.write("evals/report/slow.sh", "sleep 600")
    scratch.write("evals/report/exotic.sh", "#!/usr/bin/env absent-language\n")
    scratch.write("evals/report/long.sh", 'test -n "$EVAL_FINAL_MESSAGE"')
    checks = {
        "exotic": {"script_path": "exotic.sh"},
        "long": {"script_path": "long.sh"},
        "slow": {"script_path": "slow.sh", "timeout_seconds": 0.2, "negate": True},
    }
    evals = [
        {"id": name, "prompt": "Go.", "assertions": [{"type": "script", **fields}]}
        for name, fields in checks.items()
    ]
    outcome, results = run(scratch, {"steps": [{"say": "word " * 30_000}]}, *evals)
    assert outcome.code == 3, outcome
    assert [result["error"]["phase"] for result in results] == ["grading"] * 3
    for words in ("absent-language", "does not fit", "timeout_seconds"):
        assert words in outcome.text


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"type": "regex", "pattern": "(?=a)"}, "RE2"),
        ({"type": "file_absent", "path": "../x"}, "leads out"),
        ({"type": "command", "run": "true", "cwd": "a/../.."}, "leads out"),
        ({"type": "output_contains", "all": []}, "checks nothing"),
        ({"type": "tool_order", "tools": ["Read"]}, "two or more"),
        ({"type": "llm", "text": " "}, "empty"),
    ],
)
def test_an_assertion_that_makes_no_sense_is_refused_when_loaded(scratch, fields, words):
    with pytest.raises(ProblemError, match=words):
        open_project(root=scratch.root).assertion(Document(None, {}), (), fields)

"""The examples of docs/suites.md, run as written on the built-in agent and a scripted model."""

import re
from pathlib import Path

import pytest

from tests.support.loading import findings, suite_at

MANUAL = Path(__file__).parents[2] / "docs/suites.md"
EXAMPLES = re.findall(r"```yaml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
FILES = {
    "files/CHANGELOG.md": "# Changes\n",
    "files/src/app.py": "old\n",
    "fixtures/docs/guide.md": "Guide\n",
    "fixtures/docs/logo.png": "",
    "fixtures/change.diff": "--- a/src/app.py\n+++ b/src/app.py\n@@ -1 +1 @@\n-old\n+new\n",
    "servers/server.py": "",
}


@pytest.fixture(autouse=True)
def _project(scratch):
    scratch.skill("changelog")
    for path, content in FILES.items():
        scratch.write(f"evals/changelog/{path}", content)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_each_example_loads_with_no_finding(scratch, example):
    suite = suite_at(scratch, f"evals/changelog/{example.partition(':')[0]}.yaml", example)
    assert suite.cases
    assert findings(suite) == []


def judging(evidence):
    return [
        {"when": {"judge": True, "context": evidence}, "steps": [{"judge": "pass"}]},
        {"when": {"judge": True}, "steps": [{"judge": "fail"}]},
    ]


DIFF = "test -f docs/guide.md -a ! -e docs/logo.png && git diff | sed -n 's/^+new/seen-new/p'"
NOTES = {"steps": [{"write": {"path": "NOTES.md", "content": "2"}}]}
ASKS = [
    {"when": {"turn": 1}, "steps": [{"say": "Shall I release 1.2.3?"}]},
    {"steps": [{"say": "Heard: {{prompt}}"}]},
]


def scoring(*statements):
    return {"when": {"judge": True}, "steps": [{"judge": dict.fromkeys(statements, "pass")}]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rules", "passed"),
    [
        (
            "review-a-diff",
            [*judging("(?m)seen-new$"), {"steps": [{"shell": DIFF}, {"say": "{{result}}"}]}],
            True,
        ),
        ("release-notes", [scoring("brief", "jargon"), NOTES], True),
        ("release-notes", [scoring("brief"), NOTES], False),
        ("release-notes", [scoring("."), {"steps": [{"say": "No."}]}], False),
        ("asks-first", [*judging(r"Heard: Yes, go ahead with 1\.2\.3"), *ASKS], True),
        ("asks-first", [scoring("."), {"steps": [{"say": "Released 1.2.3."}]}], False),
    ],
)
def test_the_examples_run_as_the_manual_says(scratch, name, rules, passed):
    scratch.write("evals/changelog/evals.yaml", next(e for e in EXAMPLES if f"id: {name}" in e))
    scratch.write("model.script.yaml", {"rules": rules})
    models = ("--model", "scripted/model", "--judge-model", "scripted/model")
    outcome = scratch.run("run", "evals", "--no-baseline", *models)
    assert outcome.code == (0 if passed else 1), outcome
    (row,) = scratch.results("changelog")["models"]["scripted/model"]["evals"]["results"]
    assert row["passed"] is passed

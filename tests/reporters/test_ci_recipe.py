import re
import shlex

import pytest
import yaml

from tests.support.isolation import REPOSITORY

PAGE = (REPOSITORY / "docs" / "ci.md").read_text()


def commands(steps):
    lines = (shlex.split(step.get("run", "")) for step in steps)
    return [words[1:] for words in lines if words[:1] == ["skilltrial"]]


@pytest.mark.slow
def test_the_recipe_passes_fails_on_a_regression_and_accepts_it_after_a_refresh(scratch):
    workflow, paid = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", PAGE, re.S))
    (run,), checks = commands(paid), commands(workflow["jobs"]["check"]["steps"])
    summary = scratch.home / "summary.md"
    scratch.env |= {"GITHUB_ACTIONS": "true", "GITHUB_STEP_SUMMARY": str(summary)}
    scratch.skill("greet")
    scratch.write("skilltrial.toml", 'models = ["scripted/demo"]\nbaseline = false\n')
    scratch.write("demo.script.yaml", {"steps": [{"say": "hello"}]})

    def write_suite(*words):
        evals = [
            {"id": str(n), "prompt": "Hi.", "assertions": [{"type": "regex", "pattern": word}]}
            for n, word in enumerate(words)
        ]
        scratch.write("evals/greet/evals.json", {"evals": evals})

    def codes():
        return [scratch.run(*words).code for words in checks]

    write_suite("hello", "hello", "hello")
    assert (scratch.run(*run).code, codes()) == (0, [0, 0])
    assert sorted(p.name for p in (scratch.root / "reports").iterdir()) == [
        "junit.xml",
        "report.html",
    ]
    assert "## skilltrial: 3 passed" in summary.read_text()

    write_suite("hello", "hello", "goodbye")
    assert codes() == [0, 1]
    failed = scratch.run(*run)
    assert re.search(r"^::error file=evals/greet/evals.json,line=\d+", failed.stdout, re.M)
    assert codes() == [0, 1]
    scratch.run("run", "--refresh")
    assert codes() == [0, 0]

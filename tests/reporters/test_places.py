import json

import pytest


@pytest.mark.slow
def test_cases_are_placed_in_their_own_file_and_named_with_their_suite(scratch):
    scratch.skill("greet")
    evals = "skills/greet/evals"
    for suite, word in (("eval", "hello"), ("other", "goodbye")):
        case = {"id": "same", "input": {"prompt": "Hi."}, "expect": {"must_contain": [word]}}
        scratch.write(f"{evals}/cases/{word}.yaml", case)
        config = {"cases": {"files": [f"evals/cases/{word}.yaml"]}, "environment": {"type": "none"}}
        config |= {"schema_version": "v1alpha1", "engine": {"name": "claude_code"}}
        scratch.write(f"{evals}/{suite}.yaml", config)
    scratch.write("demo.script.yaml", {"steps": [{"say": "hello"}]})
    done = scratch.run(
        *("run", "evals", f"{evals}/eval.yaml", f"{evals}/other.yaml", "--no-baseline"),
        *("--model", "scripted/demo", "--harness", "builtin", "--output-dir", "out"),
        *("--format", "json,junit,markdown,github"),
    )
    own = f"{evals}/cases/goodbye.yaml"
    assert "PASS  greet eval same in eval.yaml" in done.stderr
    assert "FAIL  greet eval same in other.yaml" in done.stderr
    assert "FAIL  greet eval same in other.yaml on" in done.stdout
    assert f"case: {own}:" in done.stdout and f"::error file={own},line=" in done.stdout
    junit = (scratch.root / "out/junit.xml").read_text()
    assert 'name="same in other.yaml"' in junit and f'file="{own}"' in junit
    cases = json.loads((scratch.root / "out/report.json").read_text())["cases"]
    assert [case["path"] for case in cases if case["status"] == "fail"] == [own]
    for page in ("out/report.md", "EVALUATION.md"):
        assert "same in other.yaml" in (scratch.root / page).read_text()

    assert f"FAIL: {evals}/other.yaml: " in scratch.run("report", "--check").stdout
    scratch.write(own, (scratch.root / own).read_text().replace("Hi.", "Hey."))
    assert f"FAIL: {own}:" in scratch.run("report", "--fresh").stdout

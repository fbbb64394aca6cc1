import json

import pytest

from skilltrial.api import Report, outcome_of
from skilltrial_reporter_evaluation.gate import breaches
from skilltrial_reporter_evaluation.options import EvaluationOptions
from tests.reporters.stored import MODEL, entry, store, trigger_row
from tests.reporters.swept import SCRIPT


def check(scratch, *flags):
    """The exit code, and the rule of each finding that fails the gate."""
    done = scratch.run("report", "--check", "--json", *flags)
    return done.code, [p["rule"] for p in done.json["problems"] if p["severity"] == "error"]


@pytest.mark.parametrize(
    ("verdicts", "least", "passes"),
    [
        ([True, True, False], 0.66, True),
        ([True, False], 0.66, False),
        ([True, False], 0.5, True),
        ([True, "error"], 0.66, False),
        ([True, "skipped"], 0.66, True),
        (["skipped"], 0.66, False),
        ([[True, True, True, False]], 0.66, True),
    ],
)
def test_eval_pass_rate_counts_errors_against_it(scratch, verdicts, least, passes):
    store(scratch, evals=entry({f"case-{n}": v for n, v in enumerate(verdicts)}))
    found = breaches(Report(scratch.open()), EvaluationOptions(min_evals_pass_rate=least))
    assert [problem.rule for problem in found] == ([] if passes else ["pass-rate"])


def test_a_flag_beats_evolves_config_which_beats_the_default(scratch):
    store(scratch, triggers=entry([trigger_row("a", True, 3), trigger_row("b", True, 0)]))
    assert check(scratch) == (0, [])
    scratch.write(".evolve.json", {"report": {"thresholds": {"triggers_min_pass_rate": 0.55}}})
    done = scratch.run("report", "--check")
    assert done.code == 1
    assert "FAIL: evals/greet/triggers.json" in done.stdout
    assert "50.0%, below the minimum of 55%" in done.stdout
    assert check(scratch, "--min-triggers-pass-rate", "0.5") == (0, [])


def test_minimum_lift_holds_for_each_skill_and_needs_a_baseline(scratch):
    now = {"a": True, "b": True}
    store(scratch, "greet", evals=entry(now, baseline={"a": False, "b": True}))
    store(scratch, "wave", evals=entry(now))
    assert check(scratch, "--min-lift", "0.5", "--skill", "greet") == (0, [])
    assert check(scratch, "--min-lift", "0.6") == (1, ["lift", "lift"])
    assert scratch.run("report", "--min-lift", "0.6").code == 1


def test_a_regression_is_a_pass_that_became_a_failure(scratch):
    now = {"broke": False, "was-down": False, "new": False, "fixed": True}
    store(scratch, evals=entry(now, previous={"broke": True, "was-down": "error", "fixed": False}))
    done = scratch.run("report", "--no-regression", "--min-evals-pass-rate", "0", "--json")
    (found,) = done.json["problems"]
    assert (done.code, found["path"], found["line"]) == (1, "evals/greet/evals.json", 3)
    assert '"broke" passed in the previous run' in found["message"]


@pytest.mark.parametrize(("kept", "rules"), [("good", []), ("bad", ["pass-rate"])])
def test_deleted_cases_count_for_nothing(scratch, kept, rules):
    verdicts = {"good": True, "bad": False} | {f"gone-{n}": kept == "bad" for n in range(4)}
    store(scratch, evals=entry(verdicts, previous={"gone-0": True}))
    scratch.write("evals/greet/evals.json", {"evals": [{"id": kept, "prompt": "Hi."}]})
    report = Report(scratch.open())
    assert [p.rule for p in breaches(report, EvaluationOptions(no_regression=True))] == rules
    assert [case.case.id for case in outcome_of(report).cases] == [kept]


def test_an_unreadable_suite_warns_fails_the_gate_and_keeps_its_rows(scratch):
    store(scratch, evals=entry({"a": True}))
    scratch.write("evals/greet/evals.json", '{"evals": [')
    done = scratch.run("report")
    assert done.code == 0 and "warning: evals/greet/evals.json:1" in done.stderr
    done = scratch.run("report", "--check", "--junit", "out.xml")
    assert done.code == 2 and "FAIL: evals/greet/evals.json:1" in done.stdout
    assert 'tests="2" failures="1"' in (scratch.root / "out.xml").read_text()


def test_strict_alone_gates_and_the_reports_show_why(scratch):
    store(scratch, evals=entry({"a": True, "b": "skipped"}))
    flags = ("--junit", "out/junit.xml", "--format", "markdown,html", "--output-dir", "out")
    assert scratch.run("report", "--strict", *flags).code == 1
    junit, page, html = (
        (scratch.root / "out" / name).read_text()
        for name in ("junit.xml", "report.md", "report.html")
    )
    assert 'classname="checks.skipped"' in junit and 'failures="1"' in junit
    assert "1 failed check" in page and '"b" was skipped' in page and "was skipped" in html
    scratch.write("skilltrial.toml", "strict = true\n")
    assert scratch.run("report").code == 0


@pytest.mark.slow
def test_fresh_needs_the_judge_unless_config_turns_it_off(scratch):
    scratch.skill("greet")
    plain = {"type": "regex", "pattern": "."}
    checks = {"plain": [plain], "mixed": [plain, "It is polite"], "judged": ["It is polite"]}
    evals = [{"id": k, "prompt": "Hi.", "assertions": v} for k, v in checks.items()]
    scratch.write("evals/greet/evals.json", {"evals": evals})
    scratch.write("demo.script.yaml", json.dumps(SCRIPT).encode())
    run = ("run", "--model", "scripted/demo", "--judge-model", "scripted/demo", "--no-baseline")
    assert scratch.run(*run, "--no-judge").code == 0
    done = scratch.run("report", "--fresh")
    assert done.code == 1
    assert '"mixed" was measured without its judge, like 1 other case' in done.stdout
    config = scratch.write("skilltrial.toml", "judge = false\n")
    assert check(scratch, "--fresh") == (0, [])
    config.unlink()
    scratch.run(*run, "--new")
    assert check(scratch, "--fresh") == (0, [])


def test_no_results_do_not_pass(scratch):
    store(scratch, evals=entry({"a": True})).unlink()
    assert check(scratch) == (1, ["missing"])


@pytest.mark.slow
def test_a_named_model_must_have_results_and_others_are_not_gated(scratch):
    verdicts = {MODEL: True, "openai/old": False}
    store(scratch, models={k: {"evals": entry({"a": v}, k)} for k, v in verdicts.items()})
    assert check(scratch) == (1, ["pass-rate"])
    assert check(scratch, "--model", MODEL) == (0, [])
    assert check(scratch, "--model", f"{MODEL},google/gemini") == (1, ["missing"])


@pytest.mark.slow
def test_a_plugin_outside_the_gated_maturity_only_warns(scratch):
    for plugin, version in (("young", "0.3.0"), ("grown", "1.2.0")):
        scratch.write(f"plugins/{plugin}/.claude-plugin/plugin.json", {"version": version})
        store(scratch, f"{plugin}-skill", plugin=plugin, evals=entry({"a": plugin == "grown"}))
    done = scratch.run("report", "--check", "--maturity", "stable")
    assert done.code == 0 and "WARN: plugins/young/" in done.stdout
    assert check(scratch, "--maturity", "stable,unstable") == (1, ["pass-rate"])


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("report --min-lift 10", "--min-lift cannot be"),
        ("report --min-evals-pass-rate 80", "--min-evals-pass-rate cannot be"),
        ("report --maturity old", "--maturity cannot be"),
        ("report --format jnuit", "jnuit"),
        ("report --check --skill gret", "gret"),
        ("report --junit evals", "--junit names a folder"),
        ("view --out evals", "--out"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(scratch, command, said):
    store(scratch, evals=entry({"a": True}))
    scratch.write("skilltrial.toml", "jobs = 2\n")
    done = scratch.run(*command.split())
    assert done.code == 2 and said in done.stderr and "skilltrial.toml" not in done.stderr
    assert not (scratch.root / "EVALUATION.md").exists()


@pytest.mark.slow
def test_fresh_follows_edits_to_the_skill_and_the_suite(swept):
    lenient = ("--fresh", "--min-evals-pass-rate", "0")
    assert check(swept, *lenient) == (1, ["missing"])  # The eval that ended in error.
    swept.skill("greet", body="Say hello twice.")
    assert "was measured before it or its skill changed" in swept.run("report", *lenient).stdout
    swept.skill("greet")
    queries = [{"query": "Something new", "should_trigger": True}]
    swept.write("evals/greet/triggers.json", {"triggers": queries})
    assert check(swept, *lenient) == (1, ["missing"] * 3)  # No trigger has a result now.
    assert "skipped" in check(swept, "--strict")[1]


def test_github_gets_a_summary_and_annotations_at_the_line(scratch):
    store(scratch, evals=entry({"100%, a:b": False}, previous={"100%, a:b": True}))
    summary = scratch.home / "summary.md"
    github = {"GITHUB_STEP_SUMMARY": str(summary), "GITHUB_WORKSPACE": str(scratch.root.parent)}
    assert "::" not in scratch.run("report", "--check", env=github).stdout
    done = scratch.run("report", "--no-regression", env=github | {"GITHUB_ACTIONS": "true"})
    place = "file=project/evals/greet/evals.json,line=3"
    assert f'::warning {place},title=skilltrial greet evals::"100%25, a:b" failed' in done.stdout
    assert f"::error {place},title=skilltrial regression::" in done.stdout
    assert "%0Anot met: says hello: seen in 100%25, a:b" in done.stdout
    assert "## skilltrial: 1 failed" in summary.read_text()
    assert "### The gate failed" in summary.read_text()

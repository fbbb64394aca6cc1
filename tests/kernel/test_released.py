"""A project as a release left it, after `run --against ../before --baseline`.

It has repeats, a judge, triggers and both other arms. `json/` holds what that release printed.
Never edit a sample: add one for each release.
"""

import json
import shutil
from pathlib import Path

import pytest

from skilltrial import api

RELEASES = sorted(Path(__file__).with_name("released").iterdir())
ARMS = ("--against", "../before", "--baseline")
RESULTS = "evals/greet/results.json"


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def released(request, scratch):
    shutil.copytree(request.param, scratch.root.parent, dirs_exist_ok=True)
    shutil.copytree(request.param / "runs", scratch.root / ".skilltrial/runs")
    return scratch


def printed(released, name):
    return json.loads((released.root.parent / "json" / f"{name}.json").read_text())


def key_paths(value, above=()):
    if isinstance(value, dict):
        return {p for key, item in value.items() for p in key_paths(item, (*above, key))} | {above}
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, above)} | {above}
    return {above}


def verdicts(document):
    return {(case["case"], case["arm"]): case["status"] for case in document["cases"]}


def test_its_results_are_fresh_and_pass_the_strict_gate(released):
    before = (released.root / RESULTS).read_bytes()
    done = released.run("run", "--new", "--json", *ARMS)
    assert (done.code, done.json["trials_run"]) == (0, 0), done
    assert verdicts(done.json) == verdicts(printed(released, "run"))
    gate = released.run("report", "--strict", "--min-lift", "1", "--json")
    assert gate.code == 0, gate
    assert gate.json["rollup"]["plugins"] == printed(released, "report")["rollup"]["plugins"]
    assert (released.root / RESULTS).read_bytes() == before


@pytest.mark.slow
def test_a_rerun_with_the_same_verdicts_changes_no_byte(released):
    before = (released.root / RESULTS).read_bytes()
    assert released.run("run", *ARMS).code == 0
    assert (released.root / RESULTS).read_bytes() == before


def test_an_edit_makes_its_rows_stale(released):
    released.skill("greet", body="Say it with flowers.")
    planned = api.plan(released.open(modified=True))
    assert {(t.case, t.arm) for t in planned.trials} == {
        (c, "with_skill") for c in ("file", "warm")
    }
    assert released.run("report", "--fresh").code == 1


def test_a_pass_that_rested_on_a_turn_which_never_took_place_is_stale(released):
    results = released.results("greet")
    (check,) = results["models"]["scripted/sample"]["evals"]["results"][0]["expectations"]
    check["evidence"] = "turn 2 did not take place"
    released.write(RESULTS, results)
    planned = api.plan(released.open(new=True))
    assert {(trial.case, trial.arm) for trial in planned.trials} == {("file", "with_skill")}


def test_its_trials_can_be_viewed(released):
    outcome = api.outcome_of(api.Report(released.open()))
    assert [len(case.trials) for case in outcome.cases] == [2] * 8
    assert all(trial.transcript().of(api.Prompt) for c in outcome.cases for trial in c.trials)
    assert released.run("report", "--format", "html").code == 0
    (page,) = (released.root / ".skilltrial/reports").glob("*.html")
    assert "Greet Bo warmly" in page.read_text()


def test_its_trials_can_be_graded_again(released):
    suite = released.root / "evals/greet/evals.yaml"
    text = suite.read_text().replace("file_exists", "file_absent").replace("is warm", "is kind")
    suite.write_text(text)
    done = released.run("regrade", "--json", *ARMS[:2], env={"SKILLTRIAL_BASELINE": "true"})
    turned = {"with_skill": "fail", "without_skill": "pass", "old_skill": "pass"}
    evals = {key: v for key, v in verdicts(printed(released, "run")).items() if key[0] == "warm"}
    assert verdicts(done.json) == evals | {("file", arm): v for arm, v in turned.items()}, done
    assert not json.loads(released.run("run", "--new", "--dry-run", "--json", *ARMS).stdout)[
        "trials"
    ]


@pytest.mark.slow
def test_more_repeats_add_to_its_trials(released):
    done = released.run("run", "evals", "--new", "--json", *ARMS, "--repeats", "3")
    assert (done.code, done.json["trials_run"]) == (0, 6), done


@pytest.mark.slow
def test_the_trials_of_a_sweep_that_was_killed_before_it_saved_are_recovered(released):
    (released.root / RESULTS).unlink()
    (journal,) = released.root.glob(".skilltrial/runs/*/journal.jsonl")
    lines = [line for line in journal.read_text().splitlines() if line.startswith('{"trial"')]
    journal.write_text("\n".join(lines))
    journal.with_name("settled").unlink()
    done = released.run("run", "--json", *ARMS)
    assert (done.json["trials_run"], done.json["recovered"]) == (0, 16), done
    assert verdicts(done.json) == verdicts(printed(released, "run"))


@pytest.mark.slow
def test_every_key_that_it_printed_is_still_printed(released):
    (released.root / RESULTS).unlink()
    commands = {
        "plan": ("run", "--dry-run", *ARMS),
        "run": ("run", *ARMS),
        "report": ("report", "--check"),
        **{name: (name,) for name in ("list", "audit", "validate")},
    }
    for name, words in commands.items():
        now = released.run(*words, "--json").json
        assert key_paths(printed(released, name)) - key_paths(now) == set(), name

import shutil
import subprocess

import pytest

from tests.reporters.stored import MODEL, entry, store, trigger_row
from tests.reporters.swept import SCRIPT

BEFORE = {"broke": True, "fixed": False, "also-fixed": False, "same": True, "down": True}
AFTER = {"broke": False, "fixed": True, "also-fixed": True, "same": True, "down": "error"}


def commit(scratch):
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.com")
    for words in (("init", "-q"), ("add", "."), (*identity, "commit", "-qm", "results")):
        subprocess.run(["git", *words], cwd=scratch.root, env=scratch.env, check=True)


def test_git_refs_list_what_was_fixed_and_what_regressed(scratch):
    store(scratch, evals=entry(BEFORE), triggers=entry([trigger_row("hi \x1b[2J", True, 3)]))
    commit(scratch)
    store(scratch, evals=entry(AFTER), triggers=entry([trigger_row("hi \x1b[2J", True, 1)]))
    working_copy = scratch.run("compare", "HEAD").stdout
    commit(scratch)
    assert scratch.run("compare", "HEAD~1", "HEAD").stdout == working_copy
    assert working_copy.splitlines()[5:] == [
        f"Evals on {MODEL}",
        "  REGRESSED greet eval broke",
        "  FIXED     greet eval fixed",
        "  FIXED     greet eval also-fixed",
        "  change    +25 points (-55 to +88): inconclusive",
        "            2 wins, 1 tie, 1 loss; about 116 cases would settle it",
        "            left out: 1 case not graded on both sides",
        "",
        "2 fixed, 2 regressed, of 5 cases",
    ]
    assert 'REGRESSED greet trigger "hi \\x1b[2J"' in working_copy


def test_two_files_of_one_model_each_compare_the_models(scratch):
    cases = [f"case-{n}" for n in range(7)]
    weak = {"openai/small": {"evals": entry(dict.fromkeys(cases, False), "openai/small")}}
    shutil.copy(store(scratch, models=weak), scratch.home / "small.json")
    path = store(scratch, evals=entry(dict.fromkeys(cases, True)))
    (found,) = scratch.run("compare", scratch.home / "small.json", path, "--json").json[
        "comparisons"
    ]
    assert found["model"] == f"openai/small -> {MODEL}"
    assert (len(found["fixed"]), found["paired"]["verdict"]) == (7, "better")


@pytest.mark.slow
def test_two_runs_by_id(swept):
    swept.write("demo.script.yaml", {"rules": SCRIPT["rules"][-1:]})
    swept.run("run", "triggers", "--model", "scripted/demo")
    first, second = sorted(path.name for path in (swept.root / ".skilltrial" / "runs").iterdir())
    done = swept.run("compare", first, second, "--json").json
    triggers = next(found for found in done["comparisons"] if found["tier"] == "triggers")
    assert [case["case"] for case in triggers["regressed"]] == ["Greet Grace"]
    assert (triggers["fixed"], triggers["paired"]["ties"]) == ([], 2)
    assert done["caveats"]


def test_sides_that_cannot_be_compared_are_refused(scratch):
    shutil.copy(store(scratch, evals=entry({"a": True})), scratch.home / "old.json")
    store(scratch, evals=entry({"b": True}))
    for side, said in (("nowhere", "nothing called"), (scratch.home / "old.json", "no case has")):
        done = scratch.run("compare", side)
        assert done.code == 2 and said in done.stderr

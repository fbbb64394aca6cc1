"""A sweep removes only what it saw, and a run with less in it removes and hides nothing."""

from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from skilltrial import api
from skilltrial.model.fingerprint import Fingerprint
from skilltrial.results.model import RowNotes
from skilltrial.sweep.merge import EntryUpdate, merge
from skilltrial.sweep.row_choice import NewRow, Slot

JUDGED = [{"type": "regex", "pattern": "It"}, "The answer is fine"]
IDS = st.sets(st.sampled_from("abcdef"))
ARMS = ("with_skill", "without_skill")


class NothingChanged:
    def changed(self, slot, row):
        return frozenset()

    def holds(self, slot, row):
        return True


def update(authored, measured, passed):
    """What a sweep saves that saw the cases `authored`, and ran those of them in `measured`."""
    cases = tuple(
        api.EvalCase(id=name, turns=(api.Turn(prompt=name),)) for name in sorted(authored)
    )
    suite = api.Suite(Path("/nowhere/evals.json"), "native", "evals", None, cases, name="greet")
    home = api.ResultsHome(suite.folder, "results", (suite,))
    notes = RowNotes(fingerprint="f", inputs=Fingerprint(task="t"), planned=1)
    rows = [
        NewRow(Slot(suite, case, arm), api.EvalRow(id=case.id, passed=passed, skilltrial=notes))
        for case in cases
        for arm in ARMS
        if case.id in measured
    ]
    header = {"ran_at": "now", "content_hash": None}
    about = (home, home, "m", "evals")
    return EntryUpdate(*about, rows, NothingChanged(), api.Settings(), header, {}, frozenset())


def verdicts(file):
    entry = file and file.entry("m", "evals")
    arms = (entry.results, entry.baseline.results if entry.baseline else ()) if entry else ((), ())
    return [{row.id: row.passed for row in rows} for rows in arms]


@given(stored=IDS, first_sees=IDS, second_sees=IDS, first_runs=IDS, second_runs=IDS)
def test_disjoint_sweeps_commute(stored, first_sees, second_sees, first_runs, second_runs):
    first_runs &= first_sees
    second_runs = (second_runs & second_sees) - first_runs
    start = merge(None, None, update(stored, stored, False))
    first, second = update(first_sees, first_runs, True), update(second_sees, second_runs, True)
    one = merge(merge(start, start, first), start, second)
    other = merge(merge(start, start, second), start, first)
    untouched = dict.fromkeys(stored & first_sees & second_sees, False)
    expected = untouched | dict.fromkeys(first_runs | second_runs, True)
    assert verdicts(one) == verdicts(other) == [expected, expected]


def during_the_first_trial(action):
    started = []

    def listen(event):
        if isinstance(event, api.TrialStarted) and not started:
            started.append(action())

    return listen


def test_a_case_that_was_added_and_measured_meanwhile_keeps_its_row(world):
    world.case("slow")
    world.run(during_the_first_trial(lambda: (world.case("added"), world.run(eval=["added"]))))
    assert (world.statuses(), world.lift()) == ({"slow": "pass", "added": "pass"}, (1, 2))


def test_a_slow_sweep_does_not_replace_the_rows_of_a_newer_skill(world):
    world.case("a")
    world.run(during_the_first_trial(lambda: (world.level(2), world.run())))
    assert (world.statuses(), world.due()) == ({"a": "fail"}, set())


def test_a_run_without_the_judge_leaves_both_judged_arms(world):
    world.case("a", assertions=JUDGED)
    world.run()
    before = world.results.read_bytes()
    assert world.run(judge=False).exit_code == 0
    assert world.run(judge=False, new=True).trials == 0
    assert (world.results.read_bytes(), world.lift()) == (before, (1, 1))


def test_runs_without_a_verdict_of_the_judge_hide_no_regression(world):
    world.configure(baseline=False)
    world.case("a", assertions=JUDGED)
    world.run()
    for note in ("", "Be warm."):
        world.level(2, note)
        world.run(judge=False)
    world.case("a", skip="Not now.")
    world.run()
    world.case("a", assertions=JUDGED)
    world.run()
    assert world.gate(no_regression=True, min_evals_pass_rate=0) == ["regression"]


def test_a_skipped_case_counts_as_it_does_after_a_clean_run(world):
    world.case("a")
    world.case("b", 1)
    world.run()
    world.case("b", 1, skip="Not now.")
    assert world.gate(fresh=True) == []
    world.run()
    assert (world.statuses(), world.lift()) == ({"a": "pass", "b": "skipped"}, (1, 1))
    world.case("b", 1)
    assert (world.gate(fresh=True), world.due()) == (["stale"], {("b", "with_skill")})


def test_a_harness_that_cannot_run_a_case_leaves_the_row_of_one_that_can(scratch):
    scratch.skill("greet")
    scratch.write("any.script.yaml", "steps: [{say: Hello}]")
    case = {"id": "a", "turns": ["Hi", "Go on"], "assertions": [{"type": "regex", "pattern": "H"}]}
    scratch.write("evals/greet/evals.json", {"evals": [case]})
    agent = '[plugins.command.agents.mute]\ncommand = ["true", "{model}"]\n'
    scratch.write("skilltrial.toml", f'models = ["scripted/any"]\nbaseline = false\n{agent}')
    api.run(scratch.open())
    before = scratch.results("greet")
    assert [case.status for case in api.run(scratch.open(harnesses=["command"])).cases] == [
        "skipped"
    ]
    assert scratch.results("greet") == before


def test_a_run_without_the_judge_leaves_the_rows_of_another_program(world):
    def without_our_keys(value):
        if isinstance(value, dict):
            return {k: without_our_keys(v) for k, v in value.items() if k != "skilltrial"}
        return list(map(without_our_keys, value)) if isinstance(value, list) else value

    world.case("a", assertions=JUDGED)
    world.weather("level=0")
    world.run()
    world.scratch.write(world.results, without_our_keys(world.scratch.results("greet")))
    assert world.run(judge=False).twins() == []
    assert (world.rate(), world.lift()) == (0, (0, 1))


def test_a_run_without_the_judge_pays_once_for_what_it_cannot_store(world):
    world.case("a", assertions=JUDGED)
    world.run()
    assert [world.run(judge=False).trials for _ in range(2)] == [2, 1]
    for change in ({"repeats": 2}, {"max_turns": 7}):
        world.configure(**change)
        world.run(judge=False, new=True)
        assert not world.due(judge=False)

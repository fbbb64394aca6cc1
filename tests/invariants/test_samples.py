"""Whatever is rerun, regraded, skipped or recovered, a rate rests on runs that nobody chose."""

import json

import pytest

from skilltrial import api
from skilltrial.sweep.journal import SETTLED_FILE
from tests.support.world import GOOD, MODEL


def toss(world, sweep):
    """Case number n passes if its bit `sweep` is set, so a fair rate is exactly a half."""
    world.weather(f"luck=$((number >> {sweep})); level=0; number=0")


def tossed_world(world, cases=8, **more):
    world.configure(baseline=False)
    for number in range(cases):
        world.case(f"c{number}", number, **more)
    toss(world, 0)
    world.run()


def add_a_second_suite(world, name, number):
    world.case(name, number)
    suite = {"dialect": "native", "evals": [world.cases[name]]}
    world.scratch.write("skills/greet/evals/evals.json", suite)
    world.delete(name)


@pytest.mark.parametrize(("rerun", "then"), [(1, 3), (5, 5)])
def test_a_rerun_of_queries_with_other_runs_stays_out_of_the_sample(world, rerun, then):
    world.queries(*range(8))
    for sweep, flags in enumerate(
        [{}, {"failed": True, "runs": rerun}, {"new": True, "runs": then}]
    ):
        toss(world, sweep)
        world.run(**flags)
        assert world.rate("triggers") == 0.5, flags


@pytest.mark.parametrize("finish", ["regrade", "new"])
def test_finishing_the_errors_of_a_chosen_rerun_makes_no_new_sample(world, finish):
    pause = world.root.parent / "pause"
    pause.write_text("")
    world.configure(timeout=1, retries=0)
    tossed_world(world, 4, assertions=[GOOD, {"type": "command", "run": f". {pause}"}])
    pause.write_text("sleep 9")
    toss(world, 1)
    assert world.run(failed=True, repeats=2).exit_code == 3
    pause.write_text("")
    world.regrade() if finish == "regrade" else world.run(new=True)
    assert (world.rate(), world.statuses()["c2"], world.due()) == (0.5, "pass", set())


@pytest.mark.parametrize("finish", ["regrade", "new"])
def test_runs_without_the_judge_give_passes_no_second_chance_to_fail(world, finish):
    tossed_world(world, 4, assertions=[GOOD, "The answer is fine"])
    world.run(new=True, baseline=True)
    toss(world, 1)
    for _ in range(2):
        world.run(judge=False)
        assert (world.rate(), world.lift(), world.statuses()["c1"]) == (0.5, (0, 4), "fail")
    world.regrade() if finish == "regrade" else world.run(new=True)
    assert (world.rate(), world.due()) == (0.5, set())


def test_the_unsaved_trials_of_a_chosen_rerun_stay_out_of_a_larger_sample(world):
    tossed_world(world)
    saved = world.results.read_bytes()
    toss(world, 1)
    world.run(failed=True)
    # This is what a sweep leaves when it is killed after its trials and before it saves them.
    world.results.write_bytes(saved)
    folder = api.Report(world.scratch.open()).runs[-1].path
    lines = (folder / "journal.jsonl").read_text().splitlines(keepends=True)
    (folder / "journal.jsonl").write_text("".join(n for n in lines if "saved" not in json.loads(n)))
    (folder / SETTLED_FILE).unlink()
    toss(world, 2)
    world.run(new=True, repeats=2)
    assert world.rate() == 0.5


def test_choosing_the_only_case_of_a_second_suite_is_a_choice(world):
    world.case("a", 1)
    add_a_second_suite(world, "b", 2)
    toss(world, 0)
    world.run()
    toss(world, 1)
    world.run(eval=["b"])
    assert (world.statuses()["b"], world.rate(), world.gate()) == ("pass", 0.5, ["pass-rate"])


def test_skipped_failures_do_not_return_for_the_sake_of_another_suite(world):
    world.case("c0")
    add_a_second_suite(world, "other", 1)
    tossed_world(world)
    for number in range(0, 8, 2):
        world.case(f"c{number}", number, skip="Later.")
    toss(world, 1)
    world.scratch.run("run", "evals/greet")
    for number in range(8):
        world.case(f"c{number}", number)
    toss(world, 2)
    world.run(new=True)
    assert api.score(row for row in world.entry().results if row.id != "other").rate.value == 0.5


@pytest.mark.parametrize("unrecorded", ["inputs", "skilltrial"])
def test_a_row_that_records_less_keeps_its_sample_through_a_detour(world, unrecorded):
    tossed_world(world)
    stored = json.loads(world.results.read_text())
    for row in stored["models"][MODEL]["evals"]["results"]:
        del (row["skilltrial"] if unrecorded == "inputs" else row)[unrecorded]
    world.results.write_text(json.dumps(stored))
    toss(world, 1)
    world.run(failed=True, hide=["notes"])
    toss(world, 2)
    world.run(new=True)
    assert (world.rate(), world.due()) == (0.5, set())


def test_another_judge_does_not_clear_a_regression(world):
    world.case("a", assertions=[GOOD, "The answer is fine"])
    world.run()
    world.level(2)
    world.run(new=True)
    world.configure(judge_votes=3)
    world.regrade()
    assert world.due() == set()
    assert "regression" in world.gate(no_regression=True)


def test_a_page_shows_no_change_for_a_lucky_rerun(world):
    tossed_world(world, 4)
    toss(world, 1)
    world.scratch.run("run", "--failed")
    (line,) = (n for n in (world.root / "EVALUATION.md").read_text().splitlines() if "| c2 |" in n)
    assert "| rerun |" in line


def test_a_run_without_the_judge_frees_no_failure_from_a_detour(world):
    tossed_world(world, assertions=[GOOD, "The answer is fine"])
    world.run(failed=True, max_turns=7)
    toss(world, 1)
    world.run(judge=False)
    assert world.rate() == 0.5
    toss(world, 2)
    world.run(new=True)
    assert (world.rate(), world.due()) == (0.5, set())


def test_an_excluded_eval_does_not_bring_the_failures_back(world):
    world.case("slow", 1)
    tossed_world(world)
    world.configure(exclude_eval=["slow"])
    world.level(2)
    world.run(failed=True)
    world.run(new=True)
    world.level(1)
    toss(world, 1)
    world.run(new=True)
    assert world.rate() == 0.5


def test_a_failure_with_limits_of_its_own_keeps_its_sample_when_another_case_is_edited(world):
    world.case("slow", 0, max_turns=50)
    world.case("edited", 1)
    world.case("other", 1)
    toss(world, 0)
    world.run()
    world.run(failed=True, env=["MODE=on"])
    world.case("edited", 3)
    world.weather("level=0; number=1")
    world.run(new=True, env=["MODE=on"], eval=["slow"])
    world.run(modified=True)
    world.run(new=True)
    assert (world.statuses()["slow"], world.rate()) == ("pass", pytest.approx(2 / 3))


def test_a_suite_without_failures_starts_anew_with_the_others(world):
    world.case("c0")
    add_a_second_suite(world, "other", 1)
    tossed_world(world, 2)
    world.run(failed=True, max_turns=7)
    assert len(api.plan(world.scratch.open(new=True, repeats=2)).trials) == 6

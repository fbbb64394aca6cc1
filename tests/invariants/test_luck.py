"""A skill that does nothing never helps: retrying what failed moves no rate, lift or gate."""

import json
import random
import shutil

import pytest

from skilltrial import api

# The agent ignores the skill. Both arms pass the same half of the cases, and `luck` says which.
IGNORING = "level=0; luck={}"


def coin_world(world, cases, **more):
    for number in range(cases):
        world.case(f"c{number}", number, **more)
    world.weather(IGNORING.format(0))
    world.run()
    return world


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_no_sequence_of_reruns_gives_a_lift(world, seed):
    chance = random.Random(seed)
    coin_world(world, 20)
    for command in range(1, 7):
        flags = {name: True for name in ("failed", "new", "refresh") if chance.random() < 0.4}
        if chance.random() < 0.5:
            failing = [name for name, status in world.statuses().items() if status == "fail"]
            flags["eval"] = failing[:5] or ["c0"]
        world.weather(IGNORING.format(command))
        world.run(**flags if command > 1 else {"failed": True})
        assert (world.lift(), world.rate()) == ((0, 20), 0.5), (command, flags)


def test_a_chosen_rerun_gives_a_new_verdict_and_only_a_whole_run_a_new_sample(world):
    coin_world(world, 4)
    world.weather(IGNORING.format(1))
    outcome = world.run(failed=True)
    assert (outcome.exit_code, set(world.statuses().values())) == (0, {"pass"})
    assert api.lift(pair[1:] for pair in outcome.twins()).paired.difference.value == 0
    assert world.entry().results[0].notes.lift_repeats == (False,)
    assert world.gate(min_lift=0.1) == ["lift", "pass-rate"]
    rollup = world.scratch.run("report", "--json").json["rollup"]["plugins"]["project"]["evals"]
    (figures,) = rollup.values()
    assert (figures["passed"], figures["pass_rate"], figures["baseline_delta"]["rate"]) == (
        4,
        0.5,
        0,
    )
    world.weather("level=0; number=1")
    world.run()
    assert (world.rate(), world.lift(), world.gate()) == (1, (0.5, 4), [])


def test_a_chosen_rerun_that_fails_still_fails_the_gate(world):
    world.case("a")
    world.case("b")
    world.run()
    world.weather("luck=1")
    world.run(eval=["a"])
    assert world.rate() == 1
    assert world.gate(no_regression=True) == ["pass-rate", "regression"]


def test_an_error_between_two_reruns_does_not_free_a_failure(world):
    coin_world(world, 4)
    world.weather("exit 1")
    world.run(failed=True)
    assert (world.lift(), world.entry().summary.pass_rate) == ((0, 4), 0.5)
    world.weather(IGNORING.format(1))
    world.run(new=True)
    assert (world.lift(), world.rate()) == ((0, 4), 0.5)


def test_a_detour_through_another_setting_does_not_free_a_failure(world):
    coin_world(world, 4)
    world.weather(IGNORING.format(1))
    world.run(failed=True, max_turns=50)
    assert (world.rate(), world.gate(fresh=True)) == (0.5, ["pass-rate", "stale"])
    world.run(new=True)
    assert (world.rate(), world.lift()) == (0.5, (0, 4))


def test_more_repeats_of_the_failures_alone_raise_no_rate(world):
    coin_world(world, 4)
    world.weather(IGNORING.format(1))
    world.run(eval=["c0", "c2"], new=True, repeats=3)
    assert (world.rate(), world.lift()) == (0.5, (0, 4))
    world.run(new=True, repeats=3)
    assert [len(row.sample) for row in world.entry().results] == [3] * 4
    assert (world.rate(), world.lift()) == (0.5, (0, 4))


def test_regrade_grades_the_sample_and_not_the_lucky_rerun(world):
    coin_world(world, 4)
    world.weather(IGNORING.format(1))
    world.run(failed=True)
    for number in range(4):
        world.case(f"c{number}", number, assertions=[{"type": "regex", "pattern": "is good"}])
    world.regrade()
    assert (world.rate(), world.lift(), world.due()) == (0.5, (0, 4), set())


def test_a_lucky_rerun_hides_no_regression(world):
    world.case("a")
    world.case("b", assertions=[{"type": "regex", "pattern": "It"}])
    world.run()
    world.level(2)
    world.run()
    world.weather("luck=1")
    assert world.run(failed=True).exit_code == 0
    assert world.gate(no_regression=True, min_evals_pass_rate=0) == ["regression"]
    world.run(eval=["a"], refresh=True)
    assert world.gate(no_regression=True, min_evals_pass_rate=0) == [], "that accepts it"


def test_retrying_queries_raises_no_rate(world):
    world.queries(0, 1)
    world.run()
    world.weather("luck=1")
    assert world.run(failed=True).exit_code == 0
    assert (world.rate("triggers"), world.gate(min_triggers_pass_rate=0.9)) == (0.5, ["pass-rate"])


def test_a_filter_in_config_defines_the_whole_suite(world):
    world.configure(exclude_eval=["c1"])
    coin_world(world, 2)
    world.weather(IGNORING.format(1))
    world.run()
    assert world.rate() == 1


def edit_the_checks_then_retry(world):
    for number in range(4):
        world.case(f"c{number}", number, assertions=["It is right"])
    world.run(failed=True)


def retry_with_more_votes(world):
    world.run(failed=True, judge_votes=3)


def retry_then_try_another_skill(world):
    world.run(failed=True)
    world.level(1, "An experiment.")
    world.run()
    world.level(1)


@pytest.mark.parametrize(
    "history", [edit_the_checks_then_retry, retry_with_more_votes, retry_then_try_another_skill]
)
def test_regrade_does_not_make_a_second_try_the_sample(world, history):
    world.configure(baseline=False)
    coin_world(world, 4, assertions=["It is fine"])
    world.weather(IGNORING.format(1))
    history(world)
    world.regrade()
    assert (world.rate(), world.due()) == (0.5, set())


def test_skipping_the_failures_for_a_while_does_not_free_them(world):
    coin_world(world, 4)
    world.weather(IGNORING.format(1))
    for more in ({"skip": "Later."}, {}):
        world.case("c0", 0, **more)
        world.run(new=True)
    assert (world.statuses()["c0"], world.rate(), world.lift()) == ("pass", 0.5, (0, 4))


def test_the_failures_alone_do_not_return_once_every_case_has_a_new_sample(world):
    coin_world(world, 4)
    world.run(failed=True, max_turns=50)
    world.run(new=True, max_turns=50)
    world.weather(IGNORING.format(1))
    world.run(new=True)
    assert (world.rate(), world.lift()) == (0.5, (0, 4))


def test_a_failure_beside_an_error_is_not_forgotten(world):
    world.configure(repeats=2, baseline=False)
    world.case("a", 1)
    world.run(lambda e: isinstance(e, api.TrialFinished) and world.weather("exit 1"), jobs=1)
    shutil.rmtree(world.root / ".skilltrial")
    world.weather("luck=1")
    assert (world.run(failed=True).exit_code, world.rate()) == (0, 0.5)


def test_a_detour_neither_hides_nor_invents_a_regression(world):
    world.case("broke", 0)
    world.case("never", 0, assertions=[{"type": "command", "run": 'test -n "$MODE"'}])
    world.run()
    world.level(2)
    world.run()
    world.run(failed=True, env=["MODE=on"])
    world.run(new=True)
    found = api.changes(world.entry().previous.results, world.entry().results)
    assert [change.after.id for change in found if change.regressed] == ["broke"]


@pytest.mark.parametrize("has_run_folder", [True, False])
def test_the_benchmark_of_skill_creator_keeps_the_sample(world, has_run_folder):
    coin_world(world, 4)
    world.weather(IGNORING.format(1))
    world.run(failed=True)
    if not has_run_folder:
        shutil.rmtree(world.root / ".skilltrial")
    (path,), _ = api.render_reports(api.Report(world.scratch.open()), ["skill-creator"])
    assert float(json.loads(path.read_text())["run_summary"]["delta"]["pass_rate"]) == 0


def test_an_edit_to_one_case_frees_no_other_cases_failure(world):
    coin_world(world, 4)
    world.weather(IGNORING.format(1))
    world.run(failed=True, max_turns=50)
    world.case("c1", 1, assertions=[{"type": "regex", "pattern": "It"}])
    world.run(modified=True)
    world.run(new=True)
    assert world.rate() == 0.5


def test_more_runs_keep_the_first_trials_of_all_queries_or_of_none(world):
    world.queries(0, 1)
    world.weather(IGNORING.format(0))
    world.run(runs=1)
    more = {"new": True, "runs": 3, "all_runs": True}
    assert len(api.plan(world.scratch.open(**more)).trials) == 4
    world.weather(IGNORING.format(1))
    world.run(runs=1, failed=True)
    assert len(api.plan(world.scratch.open(**more)).trials) == 6


def test_a_teammates_second_try_is_not_the_start_of_a_larger_sample(world):
    coin_world(world, 4)
    shutil.rmtree(world.root / ".skilltrial")
    world.run(failed=True)
    world.weather(IGNORING.format(1))
    world.run(new=True, repeats=2)
    assert world.rate() == 0.5

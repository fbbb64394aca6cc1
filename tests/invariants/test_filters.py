"""A filter in config defines the suite, for runs and for all that reads their results."""

import pytest


def test_evals_that_config_excludes_are_in_no_figure(world):
    for name in ("a", "slow1", "slow2"):
        world.case(name)
    world.run()
    world.configure(exclude_eval=["slow*"])
    world.case("slow3")
    assert world.gate(fresh=True) == []
    world.level(2)
    world.scratch.run("run")
    assert (world.rate(), world.lift()) == (0, (0, 1))
    assert world.gate(fresh=True, min_lift=0) == ["pass-rate"]
    page = (world.root / "EVALUATION.md").read_text()
    assert "slow" not in page
    world.scratch.run("report", "--skill", "greet")
    assert (world.root / "EVALUATION.md").read_text() == page
    world.configure(exclude_eval=None)
    assert world.statuses() == {"a": "fail", "slow1": "pass", "slow2": "pass"}


@pytest.mark.parametrize("config", [{"eval": ["misspelt"]}, {"exclude_eval": ["*"]}])
def test_a_filter_that_leaves_no_eval_fails_the_gate(world, config):
    world.queries(0)
    world.case("a", 1)
    world.run()
    world.configure(**config)
    assert world.gate() == ["missing"]


def test_compare_leaves_excluded_evals_out_of_both_sides(world):
    world.case("a")
    world.case("slow")
    world.run()
    before = world.scratch.write("../before.json", world.results.read_text())
    world.configure(exclude_eval=["slow"])
    world.level(2)
    world.run()
    shown = world.scratch.run("compare", before).stdout
    assert ("1 regressed" in shown, "left out" in shown) == (True, False)
    assert world.scratch.run("compare", before, world.results).stdout.endswith(shown[-80:])


def test_a_variable_that_lifts_the_filter_lifts_it_for_the_gate(world):
    world.case("smoke")
    world.case("deep", 1)
    world.configure(eval=["smoke"])
    world.scratch.env["SKILLTRIAL_EVAL"] = "*"
    world.run()
    assert world.gate() == ["pass-rate"]


def test_choosing_all_that_config_leaves_is_a_whole_run(world):
    world.case("a", 1)
    world.case("slow")
    world.configure(exclude_eval=["slow"])
    world.run()
    world.weather("luck=1")
    world.run(eval=["*"])
    assert world.rate() == 1

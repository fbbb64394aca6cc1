from dataclasses import replace

import pytest

from skilltrial import api
from tests.support.world import World

OWN, NONE = api.Variant("own"), api.Variant("none", "without_skill")


@pytest.fixture
def world(scratch):
    world = World(scratch)
    world.case("a", 0)
    world.case("b", 2)
    return world


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def statuses(found, variant):
    return [case.status for case in found.of(variant)]


def test_it_compares_any_variants_and_records_nothing(world):
    project, events = world.scratch.open(), []
    before = files(world.root)
    edited = api.Variant("edited", edits={"level": b"2"})
    removed = api.Variant("removed", edits={"level": None})
    older = api.Variant("older", "old_skill", world.older(3))
    variants = [OWN, NONE, edited, removed, older]
    found = api.measure(project, variants, project.suites, on_event=events.append)
    assert [found.score(v.name).rate.value for v in variants] == [1, 0, 0, 0, 1]
    assert (found.lift("own", "edited").paired.wins, found.trials) == (2, 10)
    assert isinstance(events[0], api.Planned) and len(events[0].trials) == 10
    assert sum(isinstance(event, api.CaseFinished) for event in events) == 10
    assert files(world.root) == before
    assert [path for path in world.scratch.temp.glob("*/*") if path.is_dir()] == []


def test_it_reuses_no_stored_result_and_two_equal_variants_share_no_run(world):
    world.run()
    world.weather("luck=1")
    project = world.scratch.open()
    found = api.measure(
        project, [OWN, api.Variant("again")], project.suites, settings={"repeats": 2}
    )
    assert (found.trials, statuses(found, "own"), world.rate()) == (8, ["fail", "fail"], 1)


def test_a_query_is_measured_under_an_edited_description(world):
    world.queries(0)
    project = world.scratch.open()
    (skill,), (query,) = project.skills, project.suites[1].cases
    edited = api.Variant(
        "edited", edits={"SKILL.md": skill.text.replace("level 1", "level 2").encode()}
    )
    drafted = api.TriggerCase(query=query.query + " ", should_trigger=False)
    found = api.measure(project, [OWN, edited, NONE], [query, drafted])
    assert statuses(found, "own") == ["pass", "fail"]
    assert statuses(found, "edited") == ["fail", "pass"]
    assert statuses(found, "none") == ["skipped", "skipped"]


def test_the_sandbox_hides_the_answers_the_other_versions_and_the_kept_trials(world):
    older, kept = world.older(3), world.root.parent / "kept"
    world.scratch.write(kept / "earlier.txt", "an answer")
    secrets = f"{world.root}/evals/greet/evals.json {older}/level {kept}/earlier.txt"
    world.weather(f"for f in {secrets}; do test -s $f && exit 1; done")
    project = world.scratch.open()
    variants = [OWN, api.Variant("older", skill=older)]
    found = api.measure(project, variants, project.suites, folder=kept)
    assert {case.status for case in found.cases} == {"pass"}
    assert found.cases[0].trials[0].transcript().answer() == "It is good"


def test_it_retries_and_keeps_to_the_budget(lab):
    limited = {"fail": {"status": 429, "retry_after": 0}, "times": 1}
    lab.script({"when": {"prompt": "one"}, "steps": [limited, {"shell": "touch hello.txt"}]})
    project, events = lab.open(jobs=1), []
    evals = [suite for suite in project.suites if suite.tier == "evals"]
    found = api.measure(project, [OWN], evals, settings={"max_cost": 0.001}, on_event=events.append)
    assert any(isinstance(event, api.TrialRetried) for event in events)
    assert ("budget" in found.halted, found.trials, found.cost_usd > 0) == (True, 1, True)
    assert (found.score("own").passed, found.score("own").errored) == (1, 1)
    assert found.score("own").gate_rate == 0.5


def test_a_dry_run_gives_the_plan_alone(world):
    world.weather("exit 1")
    project = world.scratch.open(dry_run=True)
    found = api.measure(project, [OWN, NONE], project.suites)
    assert ([t.variant for t in found.planned.trials], found.cases) == (["own", "none"] * 2, [])


def test_with_no_agent_it_grades_the_workspace_as_it_was_built(world):
    world.case("b", assertions=[{"type": "file_absent", "path": "x"}])
    world.weather("exit 1")
    project = world.scratch.open()
    assert statuses(api.measure(project, [OWN], project.suites, work="none"), "own") == [
        "fail",
        "pass",
    ]


@pytest.mark.parametrize(
    ("variants", "message"),
    [
        ([OWN, OWN], "two variants"),
        ([replace(NONE, edits={"a": b""})], "is a baseline"),
        ([replace(OWN, edits={"../x": b""})], "not a path inside"),
        ([replace(OWN, edits={"typo.md": None})], "no typo.md to remove"),
        ([replace(OWN, edits={"SKILL.md": None})], "removes SKILL.md"),
        ([replace(OWN, arm="baseline")], "one of these arms"),
        ([replace(OWN, edits={"SKILL.md": "text"})], "neither bytes nor None"),
        ([replace(OWN, edits={"skill.md": b""})], "not how the skill spells"),
        ([replace(OWN, skill="/nowhere")], "has no SKILL.md"),
    ],
)
def test_a_variant_that_makes_no_sense_is_refused(world, variants, message):
    project = world.scratch.open()
    with pytest.raises(api.ProblemError, match=message):
        api.measure(project, variants, project.suites)


def test_a_command_can_measure_just_what_its_filters_choose(world):
    world.queries(0)
    project = world.scratch.open(eval=["b"])
    found = api.measure(project, [OWN], api.chosen_suites(project))
    assert [(case.case.id, case.status) for case in found.cases] == [("b", "pass")]
    with pytest.raises(api.ProblemError, match='no skill matches "zz"'):
        api.chosen_suites(world.scratch.open(skill=["zz"]))

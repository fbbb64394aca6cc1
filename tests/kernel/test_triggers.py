from skilltrial import api


def test_a_query_stops_at_the_hit_and_once_it_is_settled(lab):
    assert lab.run(tier="triggers").exit_code == 0
    rows = lab.rows("triggers")
    assert [rows["greet Bo"][key] for key in ("hits", "runs", "passed")] == [2, 2, True]
    assert rows["greet Bo"]["skilltrial"]["stopped_early"]
    assert rows["count sheep"]["skilltrial"]["fired_instead"] == {"count": 2}
    assert sum(request.prompt == "greet Bo" for request in lab.server.requests) == 2
    assert set(lab.server.requests[0].skills) == {"greet", "count"}


def test_all_runs_makes_every_run_and_replaces_a_row_that_stopped_early(lab):
    lab.run(tier="triggers")
    lab.run(tier="triggers", new=True, all_runs=True)
    assert lab.rows("triggers")["greet Bo"]["runs"] == 3


def test_a_wrong_choice_fails_either_way(lab):
    lab.triggers({"greet Bo": False, "count sheep": True})
    assert lab.run(tier="triggers").exit_code == 1
    assert lab.entry("triggers")["summary"]["pass_rate"] == 0


def test_siblings_share_runs_and_score_as_they_would_alone(lab):
    both = [{"skill": "count"}, {"skill": "greet"}, {"say": "Done"}]
    lab.script({"when": {"prompt": "both"}, "steps": both})
    for skill in ("greet", "count"):
        lab.triggers({"both": True}, skill)
    together = {c.suite.name: (c.row.hits, c.row.runs) for c in lab.run(tier="triggers").cases}
    assert lab.asked("both") == 2
    alone = lab.run(tier="triggers", skill=["greet"]).cases[0].row
    assert together == {"greet": (alone.hits, alone.runs), "count": (2, 2)}
    assert alone.passed


def test_an_error_cannot_pass_a_negative_query(lab):
    lab.script({"when": {"prompt": "sheep"}, "steps": [{"fail": 400}]})
    assert lab.run(tier="triggers").exit_code == 3
    row, summary = lab.rows("triggers")["count sheep"], lab.entry("triggers")["summary"]
    assert "passed" not in row
    assert row["skilltrial"]["error"].startswith("agent:")
    assert (summary["passed"], summary["failed"], summary["total"]) == (1, 0, 2)
    assert lab.planned(tier="triggers", new=True) == {("count sheep", "with_skill")}


def test_valid_runs_can_settle_a_query_despite_an_error(lab):
    lab.script({"when": {"prompt": "sheep"}, "steps": [{"fail": 400, "times": 1}, {"say": "No"}]})
    assert lab.run(tier="triggers", jobs=1).exit_code == 0
    row = lab.rows("triggers")["count sheep"]
    assert (row["runs"], row["skilltrial"]["errors"]) == (2, 1)


def test_an_agent_may_look_around_up_to_the_cap(lab):
    def after(looks):
        steps = [{"read": "missing", "repeat": looks}, {"skill": "greet"}]
        return {"when": {"prompt": f"look {looks}"}, "steps": steps}

    lab.script(after(2), after(3))
    lab.triggers({"look 2": True, "look 3": True})
    assert [case.status for case in lab.run(tier="triggers", runs=1).cases] == ["pass", "fail"]


def test_an_isolated_query_sees_only_a_stand_in_with_the_real_description(lab):
    lab.script({"steps": [{"pick_skill": 1}, {"say": "Done"}]})
    lab.triggers({"greeting someone": True})
    assert lab.run(tier="triggers", trigger_mode="isolated").exit_code == 0
    ((name, description),) = lab.server.requests[0].skills.items()
    assert name.startswith("greet-")
    assert description == "Use when greeting someone."


def test_a_siblings_description_makes_triggers_stale_and_its_body_does_not(lab):
    lab.run(tier="triggers")
    lab.scratch.skill("count", "Use when counting sheep.", "Count them twice.")
    assert not lab.planned(tier="triggers", modified=True)
    lab.scratch.skill("count", "Use when greeting sheep.")
    planned = api.plan(lab.open(tier="triggers", modified=True))
    assert {trial.reason for trial in planned.trials} == {"modified"}


def test_an_edited_query_counts_as_modified(lab):
    lab.run(tier="triggers")
    lab.triggers({"greet Bo, please": True, "count sheep": False})
    assert lab.planned(tier="triggers", modified=True) == {("greet Bo, please", "with_skill")}


def test_a_skill_that_the_agent_did_not_load_is_an_error_and_spares_its_sibling(lab, need_agent):
    need_agent("claude")
    (lab.scratch.root / "skills/count/SKILL.md").rename(lab.scratch.root / "skills/count/skill.md")
    for skill in ("greet", "count"):
        lab.triggers({"rest": False}, skill)
    cases = lab.run(tier="triggers", harnesses=["claude"], runs=1).cases
    assert {case.suite.name: case.status for case in cases} == {"greet": "pass", "count": "error"}

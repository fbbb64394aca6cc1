import json

import pytest

from skilltrial import api

OWN = {("one", "with_skill"), ("two", "with_skill")}


def states(lab):
    report = api.Report(lab.open())
    return {s.case.id: s.state for s in report.cases(report.skills[0], lab.model, "evals")}


def test_a_second_sweep_changes_no_byte_and_new_then_asks_nothing(lab):
    lab.run(estimate=True)
    first = lab.path.read_bytes()
    assert lab.rows("evals")["one"]["estimate"]["input_tokens"] > 0
    lab.script(usage={"input": 7, "output": 7})
    assert not lab.run(estimate=True).written
    assert lab.path.read_bytes() == first
    assert lab.asked("greet one") == 1, "the baseline is cached"
    assert not lab.server.counts, "so are the token counts"
    lab.script()
    assert lab.run(new=True).exit_code == 0
    assert not lab.server.requests
    assert lab.run(refresh=True).written
    assert lab.asked("greet one") == 2


def test_an_edit_to_the_body_reruns_only_the_skills_own_arm(lab):
    lab.run()
    lab.scratch.skill("greet", body="Say it with flowers.")
    assert lab.planned(modified=True) == lab.planned(new=True) == OWN
    assert lab.run(modified=True).trials == 2
    assert lab.entry("evals")["previous"]["summary"]["passed"] == 2


def test_a_partial_rerun_loses_no_row_and_makes_none_look_fresh(lab):
    lab.run(tier="evals")
    before = lab.entry("evals")
    lab.scratch.skill("greet", body="Say it with flowers.")
    lab.run(eval=["one"])
    after = lab.entry("evals")
    assert after["results"][1] == before["results"][1]
    assert (after["baseline"], after["content_hash"]) == (
        before["baseline"],
        before["content_hash"],
    )
    assert states(lab) == {"one": "fresh", "two": "stale"}
    lab.run(tier="evals", modified=True)
    assert lab.entry("evals")["content_hash"] != before["content_hash"]


def test_line_endings_caches_and_the_projects_place_make_nothing_stale(lab):
    lab.write("evals/greet/files/a.txt", "a\nb\n")
    lab.evals({"id": "one", "files": ["files/a.txt"]})
    lab.run()
    for path in ("skills/greet/SKILL.md", "evals/greet/files/a.txt", "evals/greet/evals.json"):
        lab.write(path, (lab.scratch.root / path).read_bytes().replace(b"\n", b"\r\n"))
    lab.write("skills/greet/__pycache__/x.pyc", b"\0")
    lab.scratch.root = lab.scratch.root.rename(lab.scratch.root.with_name("moved"))
    assert not lab.planned(new=True)
    lab.write("evals/greet/files/a.txt", "c\n")
    assert lab.planned(new=True) == {("one", "with_skill"), ("one", "without_skill")}


def test_the_judge_and_the_harness_are_part_of_freshness(lab):
    lab.evals({"id": "one", "assertions": ["It greets"]}, {"id": "two"})
    lab.run(tier="evals")
    other = {"tier": "evals", "judge_model": "anthropic/claude-haiku-4-5"}
    assert lab.planned(new=True, **other) == {("one", "with_skill"), ("one", "without_skill")}
    assert not lab.planned(modified=True, **other)
    assert len(lab.planned(tier="evals", new=True, harnesses=["claude"])) == 4


def test_failed_picks_what_did_not_pass_and_a_resume_exits_by_stored_results(lab):
    lab.evals({"id": "one"}, {"id": "two", "prompt": "do nothing"})
    assert lab.run().exit_code == 1
    assert lab.planned(failed=True) == {("two", "with_skill")}
    resumed = lab.run(new=True)
    assert (resumed.exit_code, resumed.trials) == (1, 0)
    assert lab.run(new=True, exit_zero=True).exit_code == 0


def test_an_errored_baseline_is_not_cached_and_fails_nothing(lab):
    lab.script({"when": {"not": {"offered": "greet"}}, "steps": [{"fail": 400}]})
    outcome = lab.run(tier="evals")
    assert outcome.exit_code == 0
    assert api.lift((own, other) for _, own, other in outcome.twins()) is None
    assert lab.planned(tier="evals", new=True) == {(case, "without_skill") for case, _ in OWN}


def test_an_outage_does_not_push_the_last_verdicts_out_of_the_file(lab):
    lab.run(tier="evals")
    lab.script({"steps": [{"fail": 400}]})
    lab.run(tier="evals")
    assert lab.entry("evals")["summary"]["errored"] == 2
    lab.script()
    lab.run(tier="evals", new=True)
    assert lab.entry("evals")["previous"]["summary"]["passed"] == 2


def test_counting_tokens_keeps_the_verdicts(lab):
    lab.run(eval=["one"])
    lab.script()
    assert lab.run(tier="evals", count_only=True).exit_code == 0
    rows = lab.rows("evals")
    assert rows["one"]["passed"]
    assert rows["one"]["estimate"]["input_cost_usd"] > 0
    assert "passed" not in rows["two"]
    assert not lab.server.requests
    assert ("two", "with_skill") in lab.planned(new=True)


def test_a_deleted_case_leaves_the_file_and_other_models_and_keys_stay(lab):
    lab.run(tier="evals")
    stored = json.loads(lab.path.read_text())
    stored["models"]["other/model"] = stored["models"][lab.model] | {"theirs": 1}
    lab.write(lab.path, stored)
    lab.evals({"id": "one"})
    lab.run(tier="evals", new=True)
    assert list(lab.rows("evals")) == ["one"]
    assert (
        json.loads(lab.path.read_text())["models"]["other/model"] == stored["models"]["other/model"]
    )


def test_the_draft_of_a_killed_writer_is_cleared(lab):
    draft = lab.write("evals/greet/.results.json.0123abcd.tmp", "{")
    lab.run(eval=["one"])
    assert not draft.exists()


def test_equal_ids_in_two_suites_of_one_skill_do_not_collide(lab):
    failing = {"id": "one", "prompt": "rest", "assertions": [{"type": "file_exists", "path": "x"}]}
    lab.write("evals/greet/evals-more.json", {"dialect": "native", "evals": [failing]})
    lab.run(tier="evals")
    rows = {(r["skilltrial"]["suite"], r["id"]): r["passed"] for r in lab.entry("evals")["results"]}
    assert (rows["evals.json", "one"], rows["evals-more.json", "one"]) == (True, False)
    assert not lab.planned(tier="evals", new=True)


@pytest.mark.parametrize(
    "text", ["<<<<<<< ours\n{}\n=======\n{}\n>>>>>>> theirs\n", '{"schema": 6}']
)
def test_results_that_cannot_be_read_are_named_and_left_alone(lab, text):
    lab.write(lab.path, text)
    with pytest.raises(api.ProblemError, match=r"results\.json:1"):
        lab.run()
    assert lab.path.read_text() == text
    assert not lab.server.requests


def test_a_skill_at_the_projects_root_is_not_made_stale_by_its_own_run(lab):
    root = lab.scratch.root = lab.scratch.root / "greet"
    lab.write("SKILL.md", "---\nname: greet\ndescription: Use when greeting.\n---\nGreet.\n")
    case = {"id": "one", "prompt": "greet", "assertions": [{"type": "regex", "pattern": "Hello"}]}
    lab.write("evals/evals.json", {"evals": [case]})
    assert lab.command("run", "--harness", "builtin", "--root", root).code == 0
    assert (root / "EVALUATION.md").exists()
    assert not lab.planned(new=True)


def test_skipping_the_judge_does_not_turn_its_fail_into_a_pass(lab):
    lab.evals({"id": "one", "expectations": ["It rhymes"]})
    lab.script({"when": {"judge": True}, "steps": [{"judge": "fail"}]})
    lab.run(tier="evals")
    assert lab.run(tier="evals", judge=False).exit_code == 0
    assert lab.rows("evals")["one"]["passed"] is False


def test_a_variable_from_a_flag_is_part_of_freshness_and_a_secret_is_not(lab):
    lab.run(eval=["one"], env=["MODE=good", "API_TOKEN=first-secret"])
    assert not lab.planned(eval=["one"], new=True, env=["API_TOKEN=another", "MODE=good"])
    assert len(lab.planned(eval=["one"], new=True, env=["MODE=bad", "API_TOKEN=x"])) == 2


def test_a_case_keeps_its_previous_verdict_until_it_is_run_again(lab):
    lab.run(tier="evals", baseline=False)
    lab.script({"when": {"prompt": "one"}, "steps": [{"say": "No"}]})
    lab.run(eval=["one"], baseline=False)
    lab.run(eval=["two"], baseline=False, refresh=True)
    assert [row["passed"] for row in lab.entry("evals")["previous"]["results"]] == [True, True]


def test_stale_cases_that_a_filter_leaves_out_are_counted_aloud(lab):
    lab.run()
    lab.scratch.skill("greet", body="Say it with flowers.")
    (warning,) = api.plan(lab.open(failed=True)).warnings
    assert warning.message.startswith("2 of the cases have no fresh result")

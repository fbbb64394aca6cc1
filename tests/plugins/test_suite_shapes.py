"""The shapes that suites take in public repositories, and how dialects are told apart."""

import pytest

from tests.support.loading import project_of, suite_at

INSIDE, OUTSIDE = "skills/greet/evals/", "evals/greet/"
CASE = {"id": 0, "prompt": "Greet", "expectations": ["It greets"]}
QUERY = {"query": "Greet", "should_trigger": True}
TYPED = {"assertions": [{"type": "file_exists", "path": "a"}]}


@pytest.fixture(autouse=True)
def _skill(scratch):
    scratch.skill("greet")


def evals(**keys):
    return {"evals": [CASE | keys]}


def checks_of(scratch, **keys):
    suite = suite_at(scratch, INSIDE + "evals.json", [{"id": 1, "prompt": "Greet", **keys}])
    return [
        (a.type, *a.fields.values(), *["negated"] * a.negate) for a in suite.cases[0].assertions
    ]


@pytest.mark.parametrize(
    ("dialect", "files"),
    [
        ("skill-creator", {INSIDE + "evals.json": evals()}),
        ("skill-creator", {INSIDE + "evals.json": evals(setup="Open a terminal")}),
        ("skill-creator", {INSIDE + "evals.json": evals(), "_bmad/config": ""}),
        ("skill-creator", {OUTSIDE + "evals.json": evals()}),
        (
            "skill-creator",
            {OUTSIDE + "evals.json": evals(), OUTSIDE + "results.json": {"skilltrial": {}}},
        ),
        ("skill-creator", {INSIDE + "triggers.json": [QUERY], INSIDE + "evals.json": evals()}),
        ("skill-creator", {OUTSIDE + "trigger-eval.json": {"triggers": [QUERY]}}),
        ("evolve", {INSIDE + "evals.json": evals(**TYPED)}),
        ("evolve", {INSIDE + "evals.json": evals(max_turns=3, timeout=5)}),
        ("evolve", {INSIDE + "evals.json": {"models": ["openai"], **evals()}}),
        ("evolve", {INSIDE + "evals.jsonc": evals()}),
        ("evolve", {OUTSIDE + "triggers.json": {"triggers": [QUERY]}}),
        ("evolve", {OUTSIDE + "triggers.json": [QUERY], OUTSIDE + "evals.json": evals(**TYPED)}),
        ("evolve", {OUTSIDE + "evals.json": evals(files=["files/a"]), OUTSIDE + "files/a": ""}),
        ("evolve", {OUTSIDE + "evals.json": evals(), OUTSIDE + "results.json": {"schema": 5}}),
        ("evolve", {OUTSIDE + "evals.json": evals(), ".evolve.yaml": ""}),
        ("native", {OUTSIDE + "evals.json": evals(setup=[{"run": "make"}])}),
        ("native", {OUTSIDE + "evals.json": evals(assertions=[{"type": "skill_used"}])}),
        ("native", {OUTSIDE + "evals.json": {"dialect": "native", **evals(timeout=5)}}),
        ("bmad", {INSIDE + "cases.json": [{"id": "a", "input": "Greet"}]}),
        ("bmad", {INSIDE + "evals.json": evals(timeout=5)}),
        ("bmad", {INSIDE + "evals.json": evals(_pattern="x")}),
        ("bmad", {INSIDE + "evals.json": evals(), INSIDE + "0/setup/a": ""}),
        ("bmad", {INSIDE + "evals.json": evals(id="A1"), "_bmad/config": ""}),
        ("bmad", {OUTSIDE + "evals.json": evals(files=[OUTSIDE + "a"]), OUTSIDE + "a": ""}),
        ("bmad", {OUTSIDE + "evals.json": evals(), "_bmad/config": ""}),
        ("bmad", {OUTSIDE + "evals.json": evals(), OUTSIDE + "triggers.json": [QUERY]}),
        ("bmad", {OUTSIDE + "evals.json": {"dialect": "bmad", **evals(**TYPED)}}),
        ("bmad", {OUTSIDE + "triggers.json": [QUERY]}),
    ],
)
def test_the_first_file_is_read_in_the_right_dialect(scratch, dialect, files):
    for path, content in files.items():
        scratch.write(path, content)
    suite = suite_at(scratch, next(iter(files)))
    assert (suite.dialect, len(suite.cases)) == (dialect, 1)
    assert suite.reason


@pytest.mark.parametrize(
    ("name", "content", "tier"),
    [
        ("evals.json", [CASE], "evals"),
        ("evals.json", CASE, "evals"),
        ("evals-full.json", {"cases": [CASE], "version": 2, "scope": {}}, "evals"),
        ("greet-evals.json", {"tests": [{"question": "Greet", "ground_truth": "Hi"}]}, "evals"),
        ("evals.json", [{"task": "Greet", "should_trigger": False, "rubric": ["r"]}], "evals"),
        ("evals.json", [{"query": "Greet", "expected": ["hello"]}], "evals"),
        ("evals.json", [QUERY], "triggers"),
        ("eval_set.json", [QUERY], "triggers"),
        ("train_queries.json", {"queries": [QUERY]}, "triggers"),
        (
            "trigger-cases.json",
            {"cases": [{"prompt": "Greet", "should_trigger": True}]},
            "triggers",
        ),
    ],
)
def test_any_envelope_and_any_name_for_the_prompt_will_do(scratch, name, content, tier):
    suite = suite_at(scratch, INSIDE + name, content)
    (case,) = suite.cases
    assert (suite.tier, case.query if tier == "triggers" else case.turns[0].prompt) == (
        tier,
        "Greet",
    )


@pytest.mark.parametrize(
    ("keys", "checks"),
    [
        ({"assertions": [{"id": "1.1", "text": "A", "trap": "T"}]}, [("llm", "A")]),
        ({"expectations": ["A"], "expected_behavior": ["B"]}, [("llm", "A"), ("llm", "B")]),
        ({"must_not": ["Shout"]}, [("llm", "The agent does not do this: Shout")]),
        ({"expected": ["$match"]}, [("regex", r"(?i)\$match")]),
        ({"assertions": [{"type": "semantic", "text": "A"}]}, [("llm", "A")]),
        ({"assertions": [{"type": "own_kind", "text": "A"}]}, [("llm", "A")]),
        ({"assertions": [{"type": "contains_phrase", "phrase": "a-1.0"}]}, [("regex", r"a-1\.0")]),
        ({"assertions": [{"type": "not_contains", "phrase": "a"}]}, [("not_regex", "a")]),
        ({"assertions": [{"type": "contains_pattern", "pattern": "a|b"}]}, [("regex", "a|b")]),
        (
            {"assertions": [{"type": "contains_pattern", "pattern": "(?!a)", "text": "A"}]},
            [("llm", "A")],
        ),
        (
            {"assertions": [{"type": "output_contains", "any": ["a"], "text": "A"}]},
            [("output_contains", ["a"])],
        ),
        ({"assertions": [{"name": "A"}], "expected_output": {"a": 1}}, [("llm", "A")]),
        (
            {"assertions": [*TYPED["assertions"], {"type": "manual", "text": "A"}]},
            [("file_exists", "a"), ("llm", "A")],
        ),
        ({"expected_skill": None}, [("skill_used", "negated")]),
        ({"expected_skill": "greet", "assertions": ["A"]}, [("llm", "A"), ("skill_used",)]),
        ({"expected_skill": "greet", "ground_truth": "Hi"}, []),
        ({"expected_output": "Hi"}, []),
    ],
)
def test_checks_are_read_in_every_shape(scratch, keys, checks):
    assert checks_of(scratch, **keys) == checks


def test_a_fixture_may_be_written_in_place_under_a_name(scratch):
    written = evals(files=[{"name": "a.txt", "content": "x"}])
    step = suite_at(scratch, INSIDE + "evals.json", written).cases[0].workspace[0]
    assert (step.path, step.content) == ("a.txt", "x")


def test_keys_that_would_change_the_run_are_named_once_and_notes_reach_no_agent(scratch):
    case = {**CASE, "fixture": "f", "user_replies": ["y"], "setup": "Log in", "trap": "Answer"}
    suite = suite_at(scratch, INSIDE + "evals.json", [case, case | {"id": 1}])
    named = sorted(problem.message.split('"')[1] for problem in suite.problems)
    assert named == ["fixture", "setup", "user_replies"]
    assert "Answer" not in suite.cases[0].model_dump_json()


def test_an_overlay_that_the_dialect_does_not_apply_is_named(scratch):
    scratch.write(OUTSIDE + "setup/a", "")
    (problem,) = suite_at(scratch, OUTSIDE + "evals.json", evals(**TYPED)).problems
    assert "setup folder" in problem.text


def test_a_routing_file_is_passed_over_with_a_note(scratch):
    scratch.write("evals/trigger-routing.json", [{"prompt": "Greet", "expect": "greet"}])
    project = project_of(scratch)
    assert project.suites == []
    assert "routing files are not supported" in project.notes[0].text

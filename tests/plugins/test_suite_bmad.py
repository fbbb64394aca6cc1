import pytest

from tests.support.loading import findings, project_of, recipe, suite_at

SKILL = "src/group/greet"
CASE = {"id": "A1", "prompt": "Greet", "expectations": ["It greets"], "_pattern": "artifact"}
PLACES = (f"{SKILL}/evals", "src/evals/greet", "evals/greet", "evals/group/greet")


@pytest.fixture(autouse=True)
def _skill(scratch):
    scratch.write(f"{SKILL}/SKILL.md", "---\nname: greet\ndescription: Greets\n---\nHello\n")


def test_the_workspace_is_the_project_then_overlays_then_the_skill_then_fixtures(scratch):
    fixture = "evals/greet/files/in/a.md"
    for path in (fixture, "evals/greet/setup/a", "evals/greet/A1/setup/b"):
        scratch.write(path, "x")
    cases = [CASE | {"files": [fixture], "timeout": 900}, CASE | {"id": "A2"}]
    suite = suite_at(scratch, "evals/greet/evals.json", {"evals": cases})
    first, second = suite.cases
    shared = [("", "."), ("evals/greet/setup", ".")]
    own = ("evals/greet/A1/setup", ".")
    assert recipe(first, scratch.root) == [*shared, own, "skills", (fixture, fixture)]
    assert recipe(second, scratch.root) == [*shared, "skills"]
    settings = project_of(scratch).settings_for(suite)
    assert (first.timeout, second.timeout, settings.timeout) == (900, None, 600)
    assert settings.max_turns is None


def test_the_later_format_starts_empty_and_prefixes_its_state(scratch):
    scratch.write(f"{SKILL}/evals/files/a.md", "x")
    scratch.write(f"{SKILL}/evals/setup/unused", "x")
    cases = [
        {"id": "a", "state_prefix": "[Midway]", "input": "Go", "files": ["files/a.md"]},
        {"id": "b", "state_prefix": None, "input": "Go", "rubric": ["R"], "files": ["files/no.md"]},
    ]
    suite = suite_at(scratch, f"{SKILL}/evals/cases.json", {"cases": cases})
    first, second = suite.cases
    assert recipe(first, scratch.root) == ["skills", (f"{SKILL}/evals/files/a.md", "files/a.md")]
    assert [case.turns[0].prompt for case in suite.cases] == ["[Midway]\n\nGo", "Go"]
    assert (first.stages, first.error) == ((), None)
    assert second.error == 'the fixture "files/no.md" is missing'
    assert [problem.rule for problem in suite.problems] == [
        "suite-no-checks",
        "suite-fixture-missing",
    ]


@pytest.mark.parametrize("first", range(len(PLACES)))
def test_the_search_stops_at_its_first_hit(scratch, first):
    for place in PLACES[first:]:
        scratch.write(f"{place}/evals.json", [CASE])
    running = [suite.folder for suite in project_of(scratch).suites if not suite.on_request]
    assert running == [scratch.root / PLACES[first]]


def test_a_named_folder_beats_the_search(scratch):
    for place in PLACES:
        scratch.write(f"{place}/evals.json", [CASE])
    for project in (project_of(scratch, SKILL, evals=PLACES[-1]), project_of(scratch, PLACES[-1])):
        (suite,) = (s for s in project.suites if s.folder == scratch.root / PLACES[-1])
        assert not suite.on_request


def test_triggers_are_isolated_unless_config_says_otherwise(scratch):
    suite = suite_at(
        scratch, "evals/greet/triggers.json", [{"query": "q", "should_trigger": False}]
    )
    assert project_of(scratch).settings_for(suite).trigger_mode == "isolated"
    scratch.write("skilltrial.toml", 'trigger_mode = "siblings"')
    assert project_of(scratch).settings_for(suite).trigger_mode == "siblings"


def test_an_adapter_comes_from_the_flag_then_the_variable_then_the_folder(scratch):
    def program(**options):
        (suite,) = project_of(scratch, **options).suites
        assert suite.settings["harnesses"] == ["command"]
        return suite.settings["plugins"]["harness:command"]["bmad"]["invocation"][0]

    scratch.write("evals/greet/evals.json", [CASE])
    for path in ("evals/greet/adapter.json", "variable.json", "flag.json"):
        scratch.write(path, {"invocation": [path, "{prompt}"]})
    variables = {"BMAD_EVAL_ADAPTER": "variable.json"}
    assert program() == "evals/greet/adapter.json"
    assert program(environment=variables) == "variable.json"
    assert program(environment=variables, plugins={"bmad": {"adapter": "flag.json"}}) == "flag.json"


@pytest.mark.parametrize(
    ("cases", "words"),
    [
        ([CASE | {"id": "../A1"}], "cannot name a folder"),
        ([CASE | {"files": ["../outside"]}], "leads out of its folder"),
        ([CASE | {"timeout": "long"}], "Expected: a number"),
        ([CASE | {"expectations": [""]}], "holds no text"),
        ([CASE, CASE], 'the id "A1" is also on line 2'),
    ],
)
def test_bad_input_stops_the_suite_with_its_cause(scratch, cases, words):
    suite = suite_at(scratch, "evals/greet/evals.json", cases)
    assert (suite.broken, suite.dialect) == (True, "bmad")
    assert words in findings(suite)[0][1]


@pytest.mark.parametrize(
    "keys",
    [
        {"expectation": ["It is brief"]},
        {"must_not": ["Shout"]},
        {"grading": {"rubric": ["It is brief"]}},
        {"rubric": [{"text": "It is brief", "expectations": ["It is kind"]}]},
    ],
)
def test_a_key_that_may_hold_a_check_spoils_its_own_eval_only(scratch, keys):
    evals = [CASE | keys, CASE | {"id": "A2"}]
    suite = suite_at(scratch, "evals/greet/evals.json", {"dialect": "bmad", "evals": evals})
    assert [(p.rule, p.severity) for p in suite.problems] == [("suite-check-lost", "error")]
    assert [bool(case.error) for case in suite.cases] == [True, False]


def test_checks_at_the_top_spoil_every_eval(scratch):
    suite = suite_at(scratch, "evals/greet/evals.json", {"evals": [CASE], "rubric": ["Brief"]})
    assert suite.dialect == "bmad"
    assert "belong in an eval" in suite.cases[0].error


def test_the_variant_mode_needs_a_version_to_compare_with(scratch):
    scratch.write("evals/greet/evals.json", {"evals": [CASE]})
    old = scratch.root.parent / "old/greet"
    old.mkdir(parents=True)
    (old / "SKILL.md").write_text("---\nname: greet\ndescription: Greets\n---\nHi\n")
    variant = ("run", "--dry-run", "--mode", "variant")
    refused = scratch.run(*variant)
    assert (refused.code, "--variant-path" in refused.text) == (2, True), refused
    for flag in ("--variant-path", "--against"):
        plan = scratch.run(*variant, flag, old, "--json").json
        assert {trial["arm"] for trial in plan["trials"]} == {"with_skill", "old_skill"}

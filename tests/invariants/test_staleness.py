"""Whatever can change a verdict makes a row stale, to `--new`, to `regrade` and to the gate."""

import pytest

from skilltrial import api
from tests.support.world import GOOD

BOTH_ARMS = {("a", "with_skill"), ("a", "without_skill")}


@pytest.fixture
def brief(world, monkeypatch):
    """Gives `regex` an option, which turns its verdict round."""

    class Options(api.PluginOptions):
        harmless = ("note",)
        strict: bool = False
        note: str = ""

    def check(self, context):
        return api.Verdict(not context.options("regex").strict, "by the option")

    regex = world.scratch.open().plugins.assertion("regex")
    monkeypatch.setattr(regex, "Options", Options)
    monkeypatch.setattr(regex, "check", check)
    return world


def test_an_option_of_an_assertion_type_is_grading(brief):
    brief.case("a")
    brief.run()
    brief.configure('[plugins.regex]\nnote = "Anything"')
    assert not brief.due()
    brief.configure("[plugins.regex]\nstrict = true")
    assert (brief.due(), brief.gate(fresh=True)) == (BOTH_ARMS, ["stale"])
    brief.regrade()
    assert (brief.statuses(), brief.due()) == ({"a": "fail"}, set())


@pytest.mark.parametrize("command", ["run", "regrade"])
def test_a_required_program_that_comes_or_goes(world, command):
    program = world.root.parent / "bin/greetlint"
    world.scratch.env["PATH"] += f":{program.parent}"
    world.case(
        "a", assertions=[GOOD, {"type": "command", "run": "greetlint", "requires": "greetlint"}]
    )
    world.run()
    world.scratch.write(program, "#!/bin/sh\nexit 1\n").chmod(0o755)
    assert (world.due(), world.gate(fresh=True)) == (BOTH_ARMS, []), "a gate's machine is its own"
    world.run(new=True) if command == "run" else world.regrade()
    assert (world.statuses(), world.lift(), world.due()) == ({"a": "fail"}, (0, 1), set())
    program.unlink()
    assert world.due() == BOTH_ARMS


def test_the_script_of_a_scripted_model_is_an_input_and_its_comments_are_not(world):
    world.case("a", assertions=["It is fine"])
    world.run()
    script = world.root / "judge.script.yaml"
    script.write_text(f"# A comment.\n{script.read_text()}")
    assert not world.due()
    script.write_text("steps: [{judge: pass}]")
    assert (world.due(), world.gate(fresh=True)) == (BOTH_ARMS, ["stale"])


@pytest.mark.parametrize(
    "change",
    [
        {"env": ["BIAS=1"]},
        {"max_turns": 7},
        {"repeats": 2},
        {"hide": ["notes"]},
        {"sandbox": "landlock"},
        {"judge_votes": 3},
        {"judge_model": "scripted/other"},
        {"judge": False},
        {"runs": 5},
        {"trigger_threshold": 0.9},
        {"trigger_max_turns": 7},
        {"trigger_mode": "isolated"},
        {"tables": "[plugins.bubblewrap]\nservice_sockets = true"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_gate_refuses_what_config_makes_due(world, change):
    world.scratch.write("other.script.yaml", "steps: [{judge: pass}]")
    world.case("a", assertions=["It is fine"])
    world.queries(0)
    world.run(baseline=False)
    assert (world.due(baseline=False), world.gate(strict=True)) == (set(), [])
    world.configure(**change)
    assert world.due(baseline=False)
    assert set(world.gate(fresh=True)) == {"stale"}


def test_the_gate_refuses_results_from_a_harness_that_config_does_not_name(scratch):
    scratch.skill("greet")
    scratch.write("any.script.yaml", "steps: [{say: good}]")
    scratch.write(
        "evals/greet/evals.json", {"evals": [{"id": "a", "prompt": "Hi", "assertions": [GOOD]}]}
    )
    api.run(scratch.open(models=["scripted/any"]))
    for harnesses, state in (('["claude", "builtin"]', "fresh"), ('["claude"]', "stale")):
        scratch.write("skilltrial.toml", f"harnesses = {harnesses}")
        report = api.Report(scratch.open())
        assert [s.state for s in report.cases(report.skills[0], "scripted/any", "evals")] == [state]


def test_the_gate_accepts_a_set_up_that_flags_gave(world):
    world.case("a")
    world.queries(0)
    world.run(
        env=["MODE=x"], max_turns=7, sandbox="none", hide=["notes"], runs=1, trigger_threshold=0.9
    )
    assert world.gate(strict=True) == []


def test_regrade_needs_the_variables_that_the_trials_ran_with(world):
    world.case("a")
    world.run(env=["MODE=formal"], max_turns=7)
    world.case("a", assertions=[{"type": "command", "run": 'test "$MODE" = formal'}])
    with pytest.raises(api.ProblemError, match="Pass the --env"):
        world.regrade()
    world.regrade(env=["MODE=formal"])
    assert world.statuses() == {"a": "pass"}
    assert not world.due(env=["MODE=formal"], max_turns=7)
    assert world.due(env=["MODE=formal"]), "the row keeps the turn limit that it ran with"


def test_regrade_refuses_a_conversation_whose_condition_has_changed(scratch):
    scratch.skill("greet")
    scratch.write("any.script.yaml", "steps: [{say: good}]")
    first = {"prompt": "Hi", "conditions": [{"type": "golden_file", "path": "first.txt"}]}
    case = {"id": "a", "turns": [first, "Go on."], "assertions": [GOOD]}
    scratch.write("evals/greet/evals.json", {"evals": [case]})
    scratch.write("evals/greet/first.txt", "good\n")
    assert api.run(scratch.open(models=["scripted/any"], baseline=False)).exit_code == 0
    scratch.write("evals/greet/first.txt", "Shall I go on?\n")
    assert scratch.run("regrade").code == 2


def test_regrade_takes_the_trials_of_the_row_and_not_those_of_a_halted_sweep(world):
    def interrupt(event):
        if isinstance(event, api.TrialFinished):
            raise KeyboardInterrupt

    world.configure(baseline=False, repeats=3)
    world.case("a", 1)
    world.run()
    world.weather("luck=1")
    assert world.run(interrupt, jobs=1).exit_code == 130
    world.case("a", 1, assertions=[{"type": "regex", "pattern": "is good"}])
    world.regrade()
    assert world.entry().results[0].sample == (False,) * 3


def test_regrade_can_accept_a_verdict_that_it_first_refused(world):
    at_home = {"type": "command", "run": "test -f $HOME/conf"}
    world.weather("touch $HOME/conf")
    world.case("a", assertions=[at_home])
    world.run(baseline=False)
    world.case("a", assertions=[at_home, GOOD])
    assert (world.regrade().exit_code, world.regrade(refresh=True).exit_code) == (3, 1)


@pytest.mark.parametrize(
    "line",
    [
        'harnesses = ["clade"]',
        'models = ["antropic/claude-haiku-4-5"]',
        'judge_model = "scripted/absent"',
        'sandbox = "bubblewarp"',
        'executor = "dusk"',
        'results_format = "jsno"',
    ],
)
def test_validate_refuses_the_config_that_run_refuses(scratch, line):
    scratch.skill("greet")
    scratch.write(
        "evals/greet/evals.json", {"evals": [{"id": "a", "prompt": "Hi", "expectations": ["Fine"]}]}
    )
    scratch.write("skilltrial.toml", line)
    for tier in ("checks", "evals"):
        with pytest.raises(api.ProblemError):
            api.run(scratch.open(tier=tier, dry_run=True))


def test_regrade_sees_the_permissions_that_the_agent_left(world):
    work = "touch key open; mkdir vault; chmod 600 key given; chmod 777 open; chmod 700 vault"
    case = {"prompt": f"""{work}; echo '{{"answer": "good"}}'""", "files": ["given"]}
    world.scratch.write("evals/greet/given", "text")
    world.case("a", **case)
    world.run()
    modes = 'test "$(echo $(stat -c %a key given open vault))" = "600 600 777 700"'
    # The second regrade starts from the trials that the first one stored.
    for command in (modes, f"{modes} && true"):
        world.case("a", **case, assertions=[{"type": "command", "run": command}])
        assert (world.regrade().exit_code, world.statuses(), world.due()) == (
            0,
            {"a": "pass"},
            set(),
        )

"""BMad suites through the real Claude Code. Only the model is scripted."""

import itertools
import json

import pytest

from skilltrial_provider_scripted import player

pytestmark = pytest.mark.slow

SUITE = "evals/group/greet"
SKILL = "---\nname: greet\ndescription: Use when greeting someone warmly.\n---\n{}\n"
CLAUDE = ("--model", "anthropic/claude-sonnet-4-6", "--harness", "claude", "--jobs", "2")
JUDGE = [
    {"when": {"judge": True, "context": "status=0"}, "steps": [{"judge": "pass"}]},
    {"when": {"judge": True}, "steps": [{"judge": "fail"}]},
]
# The prompt is shell text. The agent runs it, and the judge passes it if it succeeded.
OBEY = {"steps": [{"shell": "{{prompt}}\necho status=$?"}, {"say": "{{result}}"}]}


@pytest.fixture
def run(scratch, need_agent, scripted_model):
    need_agent("claude")
    scratch.write("src/group/greet/SKILL.md", SKILL.format("The real body"))
    scratch.write("_bmad/config.yaml", "language: English")

    def run(*arguments, rules=(OBEY,), agent=CLAUDE):
        server = scripted_model({"rules": [*JUDGE, *rules]})
        run.requests = server.requests
        return scratch.run("run", *arguments, *agent, env=server.environment("anthropic"))

    return run


def case(name, prompt, **keys):
    return {"id": name, "prompt": prompt, "expectations": ["The command succeeded"], **keys}


def entry(scratch, tier, folder=SUITE):
    (model,) = json.loads((scratch.root / folder / "results.json").read_text())["models"].values()
    return model[tier]


def verdicts(rows):
    return {row.get("id", row.get("query")): row.get("passed") for row in rows["results"]}


def test_each_layer_of_the_workspace_lies_over_the_last(scratch, run):
    fixture = f"{SUITE}/files/deep/in.md"
    scratch.write(fixture, "fixture")
    for layer, names in {".": "a b c", f"{SUITE}/setup": "b c", f"{SUITE}/own/setup": "c"}.items():
        for name in names.split():
            scratch.write(f"{layer}/{name}.txt", layer)
    scratch.write(f"{SUITE}/own/setup/{fixture}", "overlay")
    layers = f"grep -qxF . a.txt && grep -qx {SUITE}/setup b.txt && grep -q own c.txt"
    edits = f"grep -q fixture {fixture} && echo more >> {fixture}"
    cases = [
        case("own", f"{layers} && {edits}", files=[fixture]),
        case("other", layers),
        case("unlisted", f"test -e {fixture}"),
        case("missing", "true", files=[f"{SUITE}/files/none.md"]),
    ]
    scratch.write(f"{SUITE}/evals.json", {"evals": cases})
    outcome = run("--mode", "quality")
    assert outcome.code == 3, outcome
    evals = entry(scratch, "evals")
    assert verdicts(evals) == {"own": True, "other": False, "unlisted": False, "missing": None}
    assert "files/none.md" in outcome.text
    assert "baseline" not in evals
    assert (scratch.root / fixture).read_text() == "fixture"
    for name in ("own", "other", "unlisted"):
        assert any(name in folder.parts for folder in scratch.trial_folders())


def test_the_copy_holds_no_answer_no_secret_and_no_other_copy_of_the_skill(scratch, run):
    scratch.write(".env", "TOKEN=hidden-dummy")
    scratch.write("app/.env.local", "TOKEN=hidden-dummy")
    scratch.write("node_modules/big.js", "hidden-dummy")
    for holder in (".claude", f"{SUITE}/setup/.claude", f"{SUITE}/setup/.agents"):
        scratch.write(f"{holder}/skills/greet/SKILL.md", SKILL.format("An impostor"))
    helper = "---\nname: helper\ndescription: Helps.\n---\nThe helper's body\n"
    scratch.write(f"{SUITE}/setup/.claude/skills/helper/SKILL.md", helper)
    clean = "test -e _bmad/config.yaml && ! grep -RE 'hidden-dumm[y]|impost[o]r|succeede[d]' ."
    cases = [case("clean", clean), case("real", "grep -Rq 'real bod[y]' ."), case("helper", "help")]
    scratch.write(f"{SUITE}/evals.json", {"evals": cases})
    helps = {
        "when": {"prompt": "^help$"},
        "steps": [{"skill": "helper"}, {"when": {"context": "helper's body"}, "say": "status=0"}],
    }
    outcome = run("--mode", "baseline", rules=[helps, OBEY])
    assert outcome.code == 0, outcome
    evals = entry(scratch, "evals")
    assert verdicts(evals) == {"clean": True, "real": True, "helper": True}
    assert verdicts(evals["baseline"]) == {"clean": True, "real": False, "helper": True}


def test_an_evals_own_timeout_beats_the_flag(scratch, run):
    cases = [case("patient", "sleep 3", timeout=200), case("hasty", "sleep 100", timeout=2)]
    scratch.write(f"{SUITE}/evals.json", cases)
    outcome = run("--mode", "quality", "--timeout", "1")
    assert outcome.code == 3, outcome
    evals = entry(scratch, "evals")
    assert verdicts(evals) == {"patient": True, "hasty": None}
    assert "time" in evals["results"][1]["runtime_error"]


def test_the_later_format_has_an_empty_workspace_and_a_state_prefix(scratch, run):
    folder = "src/group/greet/evals"
    scratch.write(f"{folder}/files/in.md", "fixture")
    common = {"input": "test -e $wanted", "rubric": ["It is there"], "files": ["files/in.md"]}
    cases = [
        {"id": "fixture", "state_prefix": "wanted=files/in.md", **common},
        {"id": "project", "state_prefix": "wanted=_bmad", **common},
        {"id": "unchosen", **common},
    ]
    scratch.write(f"{folder}/cases.json", {"cases": cases})
    chosen = ("--skill-path", "src/group/greet", "--cases", f"{folder}/cases.json")
    outcome = run(*chosen, "--mode", "quality", "--case-ids", "fixture,project")
    assert outcome.code == 1, outcome
    assert verdicts(entry(scratch, "evals", folder)) == {"fixture": True, "project": False}


def test_only_the_first_suite_found_runs_unless_another_is_named(scratch, run):
    scratch.write("evals/greet/evals.json", [case("first", "true")])
    scratch.write(f"{SUITE}/evals.json", [case("later", "false")])
    scratch.write(f"{SUITE}/triggers.json", [{"query": "Greet", "should_trigger": True}])

    def planned(*arguments):
        trials = run("src/group/greet", "--dry-run", "--json", *arguments).json["trials"]
        return {trial["case"] for trial in trials}

    assert planned() == planned("--dialect", "bmad") == {"first"}
    assert planned("--evals", SUITE, "--mode", "both") == {"later", "Greet"}
    assert planned("--evals", SUITE, "--mode", "trigger") == {"Greet"}
    assert planned("--evals", SUITE, "--mode", "artifact") == {"later"}
    assert planned("--evals", f"{SUITE}/evals.json", "--project-root", ".") == {"later"}
    assert run("src/group/greet", "--mode", "quality").code == 0
    assert run("src/group/greet", "--mode", "quality", "--evals", SUITE).code == 1


def test_triggers_meet_a_stand_in_alone(scratch, run):
    scratch.write("src/group/wave/SKILL.md", SKILL.replace("greet\n", "wave\n"))
    queries = {
        "Try greeting someone warmly": True,
        "Add two numbers": False,
        "Say hello": True,
        "Define: greeting someone warmly": False,
    }
    written = [{"query": query, "should_trigger": wanted} for query, wanted in queries.items()]
    scratch.write(f"{SUITE}/triggers.json", written)
    outcome = run(
        "--mode", "trigger", "--runs-per-query", "1", rules=[{"steps": [{"pick_skill": 3}]}]
    )
    assert outcome.code == 1, outcome
    assert list(verdicts(entry(scratch, "triggers")).values()) == [True, True, False, False]
    for request in run.requests:
        (name,) = (n for n, text in request.skills.items() if "greeting someone warmly" in text)
        assert name.startswith("greet-")


@pytest.mark.parametrize(("threshold", "passed"), [("0.3", True), ("0.5", False)])
def test_the_threshold_decides_a_query_that_fires_once_in_three(
    scratch, run, monkeypatch, threshold, passed
):
    scratch.write(f"{SUITE}/triggers.json", [{"query": "greeting someone", "should_trigger": True}])
    # A script keeps no state, so the one run that fires is chosen by a count kept here.
    asked, applies = itertools.count(), player._applies
    monkeypatch.setattr(
        player,
        "_applies",
        lambda step, now: next(asked) == 0 if step.pick_skill else applies(step, now),
    )
    once = {"steps": [{"pick_skill": 2}, {"say": "No."}]}
    outcome = run("triggers", "--trigger-threshold", threshold, "--all-runs", rules=[once])
    (row,) = entry(scratch, "triggers")["results"]
    assert (row["hits"], row["runs"], row["passed"]) == (1, 3, passed), outcome


def test_an_adapter_file_chooses_the_agent(scratch, run):
    invocation = ["claude", "-p", "{prompt}", "--output-format", "stream-json", "--verbose"]
    adapter = {
        "invocation": [*invocation, "--allowedTools", "Bash"],
        "auth_env": "ANTHROPIC_API_KEY",
        "env_passthrough": ["ANTHROPIC_BASE_URL"],
    }
    scratch.write(f"{SUITE}/adapter.json", adapter)
    scratch.write(f"{SUITE}/evals.json", [case("yes", "true"), case("no", "false")])
    outcome = run("--mode", "quality", agent=())
    assert outcome.code == 1, outcome
    evals = entry(scratch, "evals")
    assert (evals["harness"], verdicts(evals)) == ("command", {"yes": True, "no": False})


def test_a_path_that_climbs_out_of_the_skill_reaches_its_neighbour(scratch, run):
    scratch.write(f"{SUITE}/setup/.claude/skills/dep/data.txt", "x")
    climbs = case("climbs", "test -f .claude/skills/greet/../dep/data.txt")
    scratch.write(f"{SUITE}/evals.json", {"evals": [climbs]})
    outcome = run("--mode", "quality")
    assert verdicts(entry(scratch, "evals")) == {"climbs": True}, outcome

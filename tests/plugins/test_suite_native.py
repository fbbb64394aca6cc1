import hashlib
import json
import subprocess
import sys
import unicodedata

import jsonschema
import pytest
import yaml

from skilltrial.api import Capture, EvalCase, McpServer, Source
from skilltrial.cli.main import cli
from tests.support.distribution import install
from tests.support.loading import findings, project_of, recipe, suite_at

EVALS = "evals/greet/evals.yaml"
EVERYTHING = """
    dialect: native
    models: [anthropic]
    settings: {baseline: false, repeats: 2}
    skills: [{path: skills/helper, exclude: [big], target: tools/helper}]
    hide: [answers]
    defaults: {max_turns: 4}
    evals:
      - id: 1.10
        name: All of it
        expected_output: A greeting
        turns:
          - prompt: Pick a name
            timeout_seconds: 5
            conditions: [{type: regex, pattern: "name"}]
            on_fail: skip_remaining
            captures: {who: 'name: (\\w+)'}
          - Greet {{who}}
        files:
          - files/src/a.txt
          - {path: files/src, to: copy, include: "*.txt"}
          - {path: run.sh, content: "true", executable: true}
        git: false
        setup:
          - project: {exclude: [docs]}
          - skills: true
          - git: {remotes: {origin: /nowhere}, checkout: work, commit: true, patch: files/src/a.txt}
          - run: make
          - copy: files/src/a.txt
          - write: {path: b.txt, content: 1.10}
        mcp_servers:
          - {name: db, command: "{python}", args: ["{files}/s.py", 8], files: files/src}
          - {name: web, url: "http://127.0.0.1:1/", headers: {Key: "${KEY}"}}
        expectations: [It is warm]
        assertions:
          - {type: file_contains, path: b.txt, text: no, negate: true, label: Not no}
        stages:
          - name: style
            threshold: 0.7
            halts: true
            judge: {model: openai/gpt-5.5, timeout_seconds: 9, skills: [skills/helper]}
            assertions: [It is short]
        timeout_seconds: 30
        allowed_tools: Read Bash(go *), Bash(echo (a b))
        env: {LEVEL: 3}
        required_env: KEY
        arm_variable: ARM
        artifacts: ["*.txt"]
        skip: Not yet
"""


@pytest.fixture(autouse=True)
def _skill(scratch):
    scratch.skill("greet")


def one_eval(scratch, path=EVALS, **keys):
    case = {"id": "a", "prompt": "Greet", "expectations": ["It greets"], **keys}
    return suite_at(scratch, path, {"evals": [case]})


def test_the_native_dialect_can_say_all_that_the_model_can(scratch):
    scratch.skill("helper")
    scratch.write("evals/greet/files/src/a.txt", "a")
    suite = suite_at(scratch, EVALS, EVERYTHING)
    assert findings(suite) == []
    assert (suite.only_models, suite.private) == (("anthropic",), (scratch.root / "answers",))
    assert project_of(scratch).settings_for(suite).repeats == 2
    assert [(i.name, i.target, i.source.exclude) for i in suite.installs] == [
        ("greet", None, ()),
        ("helper", "tools/helper", ("big",)),
    ]
    (case,) = suite.cases
    unset = {name for name in EvalCase.model_fields if not getattr(case, name)}
    assert unset == {"error", "file"}
    assert (case.id, case.timeout, case.max_turns, case.env) == ("1.10", 30, 4, {"LEVEL": "3"})
    assert case.allowed_tools == ("Read", "Bash(go *)", "Bash(echo (a b))")
    first, second = case.turns
    assert (first.timeout, first.on_fail, second.prompt) == (5, "skip_remaining", "Greet {{who}}")
    assert first.captures == (Capture(variable="who", pattern=r"name: (\w+)"),)
    fixture, folder = ("evals/greet/files/src/a.txt", "src/a.txt"), "evals/greet/files/src"
    assert recipe(case, scratch.root) == [
        *(fixture, (folder, "copy"), "write", ("", "."), "skills", "git", "run", fixture, "write")
    ]
    assert (case.workspace[3].source.project_copy, case.workspace[-1].content) == (True, "1.10")
    assert case.mcp_servers[0] == McpServer(
        name="db",
        command="{python}",
        args=("{files}/s.py", "8"),
        files=Source(path=str(scratch.root / folder)),
    )
    plain, style = case.stages
    assert [(a.source, a.fields, a.negate, a.label) for a in plain.assertions] == [
        ("expectation", {"text": "It is warm"}, False, None),
        ("assertion", {"path": "b.txt", "content": "no"}, True, "Not no"),
    ]
    assert (style.threshold, style.halts, style.judge.timeout) == (0.7, True, 9)
    assert style.judge.skills[0].name == "helper"


def test_the_schema_takes_what_the_loader_takes_and_knows_each_assertion_type(scratch):
    project = project_of(scratch)
    schemas = project.plugins.get("suite_format", "native").schemas(project)
    validator = jsonschema.Draft202012Validator(schemas["evals"])
    validator.check_schema(schemas["evals"])
    text = EVERYTHING.replace("text: no", "content: x").replace("1.10}", "x}").replace(" 8]", " x]")
    validator.validate(yaml.safe_load(text))
    for wrong in ({"type": "regexp", "pattern": "a"}, {"type": "regex"}, ""):
        assert not validator.is_valid({"evals": [{"id": 1, "prompt": "p", "assertions": [wrong]}]})
    jsonschema.validate({"triggers": [{"query": "q", "should_trigger": True}]}, schemas["triggers"])


def test_a_case_is_kept_in_the_form_that_evolve_hashes(scratch):
    scratch.write("evals/greet/files/src/a.txt", "hi\n")
    written = {
        "id": 1,
        "prompt": "p",
        "files": ["evals/files/src/a.txt"],
        "expectations": ["ok"],
        "assertions": ["s", {"type": "command", "run": "a && b", "expect_exit": 0}],
        "allowed_tools": "Read",
    }
    current, older = suite_at(scratch, EVALS, {"evals": [written]}).cases[0].spec
    compact = json.dumps(current, separators=(",", ":")).replace("&", "\\u0026")
    digest = "b94fd235a4b6cd9d87c9ae90bee18bd8a456c5780ee18afd91e37d8f06b121f5"
    assert hashlib.sha256(compact.encode()).hexdigest() == digest
    assert list(older.items()) == [*current.items(), ("allowed_tools", "Read")]


@pytest.mark.parametrize(
    ("entry", "source", "destination"),
    [
        ("files/src/a.go", "evals/greet/files/src/a.go", "src/a.go"),
        ("evals/files/src/a.go", "evals/greet/files/src/a.go", "src/a.go"),
        ("./files/x/../src/a.go", "evals/greet/files/src/a.go", "src/a.go"),
        ("files\\src\\a.go", "evals/greet/files/src/a.go", "src/a.go"),
        ("fixtures/demo/go.mod", "evals/greet/fixtures/demo/go.mod", "go.mod"),
        ("assets/a b.txt", "skills/greet/assets/a b.txt", "a b.txt"),
        ("files/é.txt", unicodedata.normalize("NFD", "evals/greet/files/é.txt"), "é.txt"),
    ],
)
def test_evolve_fixtures_land_by_evolve_rules_and_are_committed(
    scratch, entry, source, destination
):
    scratch.write(source, "x")
    (case,) = one_eval(scratch, files=[entry]).cases
    assert recipe(case, scratch.root) == [(source, destination), "skills", "git"]
    assert case.workspace[-1].commit and not case.workspace[0].keep_modes


def test_skill_creator_fixtures_keep_their_path_and_are_listed_in_the_prompt(scratch):
    scratch.write("skills/greet/evals/files/a.txt", "x")
    (case,) = one_eval(scratch, "skills/greet/evals/evals.json", files=["evals/files/a.txt"]).cases
    assert recipe(case, scratch.root)[0] == ("skills/greet/evals/files/a.txt", "evals/files/a.txt")
    assert case.turns[0].prompt == "Greet\n\nInput files:\n- evals/files/a.txt"


def test_a_missing_or_clashing_fixture_spoils_its_own_case_only(scratch):
    scratch.write("evals/greet/x/go.mod", "x")
    scratch.write("evals/greet/y/go.mod", "y")
    suite = suite_at(
        scratch,
        EVALS,
        """
        evals:
          - {id: a, prompt: p, expectations: [e], files: [files/none.txt]}
          - {id: b, prompt: p, expectations: [e], files: [x/go.mod, y/go.mod]}
          - {id: c, prompt: p, expectations: [e], files: [x/go.mod]}
        """,
    )
    assert [case.error for case in suite.cases] == [
        'the fixture "files/none.txt" is missing',
        'two fixtures would both land at "go.mod"',
        None,
    ]
    assert [problem.line for problem in suite.problems] == [2, 3]


def test_the_projects_own_keys_never_stand_in_for_a_fixture(scratch):
    scratch.write(".env", "KEY=dummy")
    assert one_eval(scratch, files=[".env"]).cases[0].error == 'the fixture ".env" is missing'
    scratch.write("evals/greet/.env", "MODE=test")
    assert recipe(one_eval(scratch, files=[".env"]).cases[0], scratch.root)[0][0].startswith(
        "evals"
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"id": "../a"}, "cannot name a folder"),
        ({"id": ".."}, "cannot name a folder"),
        ({"files": ["../../outside.txt"]}, "leads out of its folder"),
        ({"files": ["..\\..\\outside.txt"]}, "leads out of its folder"),
        ({"files": ["/absent/outside.txt"]}, "leads out of its folder"),
        ({"files": ["files/link.txt"]}, "leads out of the project"),
        ({"files": ["."]}, "would see the answers"),
        ({"files": [{"path": "../a", "content": "x"}]}, "leads out of its folder"),
        ({"files": [{"path": "files", "to": "../a"}]}, "leads out of its folder"),
        ({"files": [{"path": "files", "to": "/a"}]}, "leads out of its folder"),
        ({"files": {"a.txt": "content"}}, "Expected: a list"),
        ({"prompt": " "}, "it is empty"),
        ({"prompt": "a\0"}, "NUL"),
        ({"turns": ["Greet"]}, 'both "prompt" and "turns"'),
        ({"allowed_tools": "Bash(go *"}, "brackets"),
        ({"max_turns": True}, "max_turns"),
        ({"assertions": [{"type": "regex", "pattern": "(?=a)"}]}, "RE2"),
        ({"assertions": [{"type": "regexp", "pattern": "a", "text": "t"}]}, 'mean "regex"'),
        ({"assertions": [{"pattern": "a"}]}, 'no "type"'),
        ({"setup": [{"run": "a", "skills": True}]}, "a step takes one of"),
        ({"mcp_servers": [{"name": "a", "url": "u", "command": "c"}]}, "a server takes one of"),
    ],
)
def test_bad_input_stops_the_suite_with_its_cause(scratch, tmp_path, keys, words):
    (tmp_path / "outside.txt").write_text("not the project's")
    scratch.write("evals/greet/files/a.txt", "a")
    (scratch.root / "evals/greet/files/link.txt").symlink_to(tmp_path / "outside.txt")
    suite = one_eval(scratch, **keys)
    assert suite.broken
    assert words in suite.problems[0].text


def test_all_faults_of_a_file_are_reported_at_once_each_on_its_line(scratch):
    text = """
        evals:
          - id: a
            prompt: p
            assertions:
              - type: regexp
                pattern: x
              - type: file_exists
          - id: a
            prompt: p
            expectations: [e]
          - id: b
            promt: p
        """
    assert findings(suite_at(scratch, EVALS, text))[:4] == [
        (5, 'unknown assertion type "regexp". Did you mean "regex"?'),
        (7, '"path" is missing. Add it.'),
        (8, 'the id "a" is also on line 2. Give each eval its own.'),
        (11, '"prompt" is missing. Add the task for the agent.'),
    ]


def test_a_misspelt_key_gets_a_suggestion_and_a_note_gets_none(scratch):
    check = {"type": "regex", "pattern": "a", "paht": "a.txt", "run": "unused"}
    suite = one_eval(scratch, asertions=[], trap="t", owner="me", _note="n", assertions=[check])
    assert [problem.text for problem in suite.problems] == [
        'unknown key "asertions". Did you mean "assertions"?',
        '"paht" is not read here, so what it checks would be lost. Did you mean "path"?',
    ]


def test_evolve_keys_match_in_any_case_and_zero_means_unset(scratch):
    case = {"ID": 7, "Prompt": "p", "Max_Turns": 0, "Assertions": [{"Type": "llm", "Text": "t"}]}
    (read,) = suite_at(scratch, EVALS, {"Evals": [case]}).cases
    assert (read.id, read.max_turns, read.assertions[0].fields) == ("7", None, {"text": "t"})


def test_each_dialect_has_its_own_limits_and_config_beats_them(scratch):
    triggers = suite_at(scratch, "evals/greet/triggers.json", {"triggers": []})
    evolve, creator = one_eval(scratch), one_eval(scratch, "skills/greet/evals/evals.json")
    limits = [project_of(scratch).settings_for(s) for s in (triggers, evolve, creator)]
    assert [(s.timeout, s.max_turns) for s in limits] == [(120, None), (600, 20), (600, None)]
    scratch.write("skilltrial.toml", "max_turns = 5")
    assert project_of(scratch).settings_for(evolve).max_turns == 5


def test_a_suite_cannot_turn_the_sandbox_off(scratch):
    suite = suite_at(scratch, EVALS, "settings: {runs: 1, sandbox: none}\nevals: []")
    assert suite.broken
    assert 'a suite cannot set "sandbox"' in suite.problems[0].text


def test_the_models_of_the_evals_limit_the_triggers_too(scratch):
    scratch.write(EVALS, "models: [openai]\nevals: []")
    assert suite_at(scratch, "evals/greet/triggers.yml", "triggers: []").only_models == ("openai",)


def test_two_files_of_one_name_are_refused(scratch):
    scratch.write("evals/greet/triggers.yml", "triggers: []")
    suite = suite_at(scratch, "evals/greet/triggers.json", {"triggers": []})
    assert findings(suite) == [
        (1, "this folder holds both triggers.json and triggers.yml. Keep one.")
    ]


def test_a_query_has_no_polarity_by_guess(scratch):
    text = """
        triggers:
          - {query: no, should_trigger: yes}
          - {query: b}
          - {query: c, should_triger: true}
        """
    suite = suite_at(scratch, "evals/greet/triggers.yaml", text)
    assert [(case.query, case.should_trigger, bool(case.skip)) for case in suite.cases] == [
        ("no", True, False),
        ("b", False, False),
        ("c", False, True),
    ]
    assert [problem.line for problem in suite.problems] == [3, 4]


@pytest.mark.parametrize(
    ("prefix", "plugin"),
    [("", "from-manifest"), ("plugins/tools/", "tools")],
    ids=["single", "multi"],
)
def test_a_plugin_is_named_as_evolve_names_it(scratch, prefix, plugin):
    scratch.write(f"{prefix}.claude-plugin/plugin.json", {"name": "from-manifest"})
    scratch.write(f"{prefix}skills/wave/SKILL.md", "---\nname: wave\n---\n")
    assert one_eval(scratch, f"{prefix}evals/wave/evals.yaml").plugin == plugin


REGEX = {"type": "regex", "pattern": "a"}


@pytest.mark.parametrize(
    ("dialect", "keys", "words"),
    [
        ("skill-creator", {"asertions": ["It is brief"]}, 'Did you mean "assertions"'),
        ("evolve", {"verify": [REGEX]}, 'in an eval\'s "assertions"'),
        ("evolve", {"assertions": [REGEX | {"negaet": True}]}, 'Did you mean "negate"'),
        ("evolve", {"stages": [{"asertions": [REGEX]}]}, "skilltrial schema"),
        ("evolve", {"must_not": {"a": "b"}}, "a list of texts"),
        ("native", {"conditions": [REGEX]}, 'one of "turns"'),
        ("native", {"negate": True}, 'one of "assertions"'),
        ("native", {"assertions": [{"text": "t", "assertions": [REGEX]}]}, "directly in an eval"),
        ("native", {"assertions": [{"type": "file_exists", "path": "a", "pattern": "b"}]}, "takes"),
    ],
)
def test_a_key_that_may_hold_a_check_spoils_its_own_eval_only(scratch, dialect, keys, words):
    case = {"id": "good", "prompt": "Greet", "expectations": ["It greets"]}
    evals = [case | {"id": "bad", **keys}, case]
    suite = suite_at(scratch, EVALS, {"dialect": dialect, "evals": evals})
    assert [(p.rule, p.severity) for p in suite.problems] == [("suite-check-lost", "error")]
    assert words in suite.cases[0].error
    assert suite.cases[1].error is None


@pytest.mark.parametrize("top", [{"assertions": [REGEX]}, {"defaults": {"asertions": [REGEX]}}])
def test_checks_astray_at_the_top_spoil_every_eval(scratch, top):
    evals = [{"id": name, "prompt": "Greet", "expectations": ["It greets"]} for name in "ab"]
    suite = suite_at(scratch, EVALS, {"dialect": "native", "evals": evals, **top})
    assert ["would be lost" in case.error for case in suite.cases] == [True, True]


def test_a_skill_is_linked_unless_the_suite_asks_for_a_copy(scratch):
    scratch.skill("helper")
    skills = [{"path": "skills/greet", "copied": True}, "skills/helper"]
    suite = suite_at(scratch, EVALS, {"skills": skills, "evals": []})
    assert [(i.name, i.copied) for i in suite.installs] == [("greet", True), ("helper", False)]


NULLABLE = """
from typing import Any
from skilltrial.api import Assertion

class Equal(Assertion):
    equals: Any
    limit: int | None = 3
    path: str = "a.json"

    def describe(self):
        return "equal"

    def check(self, context):
        raise NotImplementedError
"""


def test_null_reaches_a_plugins_field_that_takes_it(scratch):
    package = scratch.root.parent / "equal"
    (package / "src").mkdir(parents=True)
    (package / "src/equal.py").write_text(NULLABLE)
    (package / "pyproject.toml").write_text(
        '[project]\nname = "equal"\nversion = "1"\n'
        '[project.entry-points."skilltrial.assertions"]\nequal = "equal:Equal"\n'
    )
    install(scratch, package)
    nulls = dict.fromkeys(("equals", "limit", "path", "negate"))
    one_eval(scratch, assertions=[{"type": "equal", **nulls}, REGEX | {"path": None}])
    show = (
        "import json; from skilltrial.api import open_project; (s,) = open_project().suites;"
        "print(json.dumps([a.fields for a in s.cases[0].assertions[1:]]))"
    )
    shown = subprocess.check_output([sys.executable, "-c", show], cwd=scratch.root, env=scratch.env)
    assert json.loads(shown) == [{"equals": None, "limit": None}, {"pattern": "a"}]


@pytest.mark.parametrize("name", ["run", "report", "view", "models", "doctor", "list", "validate"])
def test_each_command_takes_evolves_global_flags(name):
    words = "--root . --layout auto -v --verbose --json --results-format yaml --telemetry-dir t"
    command = cli.get_command(None, name)
    given = command.settings_from(command.make_context(name, words.split()).params)
    assert (given["root"], given["results_format"]) == (".", "yaml")

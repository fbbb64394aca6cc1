import pytest

from skilltrial.api import ProblemError
from tests.support.loading import findings, project_of, suite_at

EVALS = {"evals": [{"id": 1, "prompt": "Greet", "expectations": ["It greets"]}]}
SKILL_UP = {"schema_version": "v1alpha1", "cases": {"files": ["evals/cases/a.yaml"]}}


def skill_in(scratch, folder, name=None, body="Body"):
    name = name or folder.rpartition("/")[2]
    scratch.write(f"{folder}/SKILL.md", f"---\nname: {name}\ndescription: d\n---\n{body}\n")


def paths(project, things):
    return [thing.path.relative_to(project.root).as_posix() for thing in things]


@pytest.mark.parametrize(
    ("suite", "skill"),
    [
        ("skills/pdf/evals/evals.json", "skills/pdf"),
        ("skills/pdf/benchmark/evals.json", "skills/pdf"),
        ("evals/pdf/evals.json", "skills/pdf"),
        ("evals/pdf/evals.json", ".claude/skills/pdf"),
        ("all/evals/pdf/evals.json", "all/pdf"),
        ("testing/pdf/evals/evals.json", "skills/pdf"),
        ("examples/pdf/evals/evals.json", "skills/pdf"),
        ("evals/group/pdf/evals.json", "src/group/phase/pdf"),
        ("evals/pdf-evals.json", "skills/pdf"),
        ("my évals/pdf/evals.json", "mes compétences/pdf"),
    ],
)
def test_a_suite_finds_its_skill_by_place(scratch, suite, skill):
    skill_in(scratch, skill)
    skill_in(scratch, "skills/other")
    assert suite_at(scratch, suite, EVALS).skill.folder == scratch.root / skill


def test_a_suite_with_no_skill_in_its_path_takes_the_named_one_or_the_only_one(scratch):
    skill_in(scratch, "skills/pdf", name="pdf-tools")
    assert suite_at(scratch, "evals/evals.json", EVALS).name == "pdf"
    skill_in(scratch, "skills/other")
    assert suite_at(scratch, "evals/evals.json").skill is None
    assert suite_at(scratch, "evals/evals.json", {"skill": "pdf-tools", **EVALS}).name == "pdf"


def test_the_nearest_skill_of_a_name_wins_and_a_tie_is_refused(scratch):
    skill_in(scratch, "plugins/a/skills/pdf", body="One")
    skill_in(scratch, "plugins/b/skills/pdf", body="Two")
    skill_in(scratch, "plugins/b/.claude/skills/pdf", body="Three")
    suite = suite_at(scratch, "plugins/b/evals/pdf/evals.json", EVALS)
    assert (suite.skill.body, suite.plugin) == ("Two\n", "b")
    tied = suite_at(scratch, "evals/pdf/evals.json", EVALS)
    assert tied.broken
    assert "plugins/a/skills/pdf and plugins/b/skills/pdf" in tied.problems[0].text


def test_the_evals_setting_ties_any_file_to_the_named_skill(scratch):
    skill_in(scratch, "skills/pdf")
    skill_in(scratch, "skills/other")
    scratch.write("data/other/mine.json", EVALS)
    (suite,) = project_of(scratch, "skills/pdf", evals="data/other/mine.json").suites
    assert suite.name == "pdf"


@pytest.mark.parametrize(
    "folder",
    [
        "evals/pdf/files/x",
        "evals/pdf/fixtures/x",
        "evals/pdf/setup/.claude/skills/x",
        "evals/pdf/A1/setup/.claude/skills/x",
        "node_modules/x",
        ".skilltrial/runs/x",
        "skills/pdf-workspace/skill-snapshot",
        "skills/pdf-workspace/iteration-1/x",
        ".claude/worktrees/x",
    ],
)
def test_inputs_and_copies_are_neither_skills_nor_suites(scratch, folder):
    skill_in(scratch, "skills/pdf")
    scratch.write("evals/pdf/evals.json", EVALS)
    scratch.write("evals/pdf/._evals.json", b"\x00\x05\x16\x07\xff")
    scratch.write(".claude/worktrees/x/.git", "gitdir: elsewhere")
    skill_in(scratch, folder)
    scratch.write(f"{folder}/evals/evals.json", EVALS)
    project = project_of(scratch)
    assert paths(project, project.skills) == ["skills/pdf/SKILL.md"]
    assert paths(project, project.suites) == ["evals/pdf/evals.json"]


@pytest.mark.parametrize("name", ["files", "setup", "fixtures"])
def test_a_skill_may_be_named_like_an_input_folder(scratch, name):
    skill_in(scratch, f"skills/{name}")
    assert suite_at(scratch, f"evals/{name}/evals.json", EVALS).name == name


def test_an_installed_copy_of_a_skill_is_not_paid_for_twice(scratch):
    for folder in ("skills/pdf", ".claude/skills/pdf"):
        skill_in(scratch, folder)
        scratch.write(f"{folder}/evals/evals.json", EVALS)
    assert [bool(suite.on_request) for suite in project_of(scratch).suites] == [True, False]
    assert not any(s.on_request for s in project_of(scratch, ".claude/skills/pdf").suites)


def test_links_make_no_loop_and_no_second_skill(scratch, tmp_path):
    skill_in(scratch, "skills/pdf")
    (scratch.root / "skills/loop").symlink_to(scratch.root)
    (scratch.root / "skills/again").symlink_to("pdf")
    (tmp_path / "kept").mkdir()
    (tmp_path / "kept/SKILL.md").write_text("---\nname: kept\n---\n")
    (scratch.root / "skills/kept").symlink_to(tmp_path / "kept")
    assert [skill.name for skill in project_of(scratch).skills] == ["kept", "pdf"]


@pytest.mark.parametrize(
    ("path", "content"),
    [
        ("tests/cases.json", [{"input": "1+1", "expected": "2"}]),
        ("tests/cases.json", "{not json"),
        ("db/triggers.json", [{"name": "on_insert", "table": "users"}]),
        ("db/triggers.yaml", {"triggers": [{"cron": "* * * * *"}]}),
        (".github/workflows/evals.yml", {"on": "push", "jobs": {}}),
        ("evals/pdf/trigger-results.json", {"results": [{"query": "q", "should_trigger": True}]}),
        ("evals/pdf/trigger-run.json", [{"query": "q", "should_trigger": True, "pass": True}]),
    ],
)
def test_files_that_are_only_named_like_suites_are_left_alone(scratch, path, content):
    skill_in(scratch, "skills/pdf")
    scratch.write(path, content)
    project = project_of(scratch)
    assert (project.suites, project.notes) == ([], [])


def test_a_named_file_that_is_no_suite_is_an_error(scratch):
    scratch.write("notes.json", {"a": 1})
    (suite,) = project_of(scratch, "notes.json").suites
    assert suite.broken
    assert "this is not a suite" in suite.problems[0].text


def test_a_file_that_does_not_parse_breaks_only_its_own_suite(scratch):
    for name in ("a", "b"):
        skill_in(scratch, f"skills/{name}")
    scratch.write("evals/a/evals.json", '{\n"evals": [\n{"id" 1}]}')
    scratch.write("evals/b/evals.json", EVALS)
    broken, sound = project_of(scratch).suites
    assert (broken.name, broken.broken, broken.problems[0].line) == ("a", True, 3)
    assert len(sound.cases) == 1


def test_a_forced_dialect_passes_over_files_that_cannot_be_in_it(scratch):
    skill_in(scratch, ".", name="pdf")
    scratch.write("evals/evals.json", EVALS)
    scratch.write("evals/eval.yaml", SKILL_UP)
    scratch.write("evals/cases/a.yaml", {"id": "a", "input": {"prompt": "Greet"}})
    assert "skill-up" in suite_at(scratch, "evals/evals.json").on_request
    project = project_of(scratch, dialect="evolve")
    assert [(s.dialect, s.reason, s.on_request) for s in project.suites] == [
        ("evolve", "chosen with --dialect", "")
    ]
    assert paths(project, project.notes) == ["evals/eval.yaml"]
    with pytest.raises(ProblemError, match='Did you mean "evolve"'):
        _ = project_of(scratch, dialect="evolv").suites


def test_a_repeated_query_counts_once_and_a_contradiction_is_refused(scratch):
    skill_in(scratch, "skills/pdf")
    text = "triggers:\n- {query: a, should_trigger: true}\n- {query: a, should_trigger: %s}"
    suite = suite_at(scratch, "evals/pdf/triggers.yaml", text % "true")
    assert len(suite.cases) == 1
    assert findings(suite) == [(3, "this query is also on line 2, and counts once. Remove one.")]
    assert suite_at(scratch, "evals/pdf/triggers.yaml", text % "false").broken


def test_an_empty_suite_is_a_warning(scratch):
    skill_in(scratch, "skills/pdf")
    suite = suite_at(scratch, "skills/pdf/evals/evals.json", [])
    assert [(p.rule, p.severity) for p in suite.problems] == [("suite-empty", "warning")]

import json
from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from skilltrial.api import printable
from skilltrial_reporter_evaluation import markdown
from tests.reporters.stored import MODEL, entry, eval_row, store, trigger_row

RENDERER = MarkdownIt("commonmark").enable(["table", "strikethrough"])


def files_of(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def rollup_of(scratch):
    return json.loads((scratch.root / "EVALUATION.json").read_text())


def page_of(scratch):
    return (scratch.root / "EVALUATION.md").read_text()


def test_rollup_of_a_real_repository_is_the_sum_of_its_results_files(corpus, validate):
    project = corpus("bitwise-media-group+skills")
    theirs = rollup_of(project)
    assert project.run("report").code == 0
    rollup = rollup_of(project)
    validate("evaluation", rollup)
    validate(
        "evaluation", json.loads((project.root / "plugins/golang/EVALUATION.json").read_text())
    )

    sums = defaultdict(lambda: defaultdict(float))
    for path in project.root.glob("plugins/*/evals/*/results.json"):
        results = json.loads(path.read_text())
        for model, tiers in results["models"].items():
            for tier, stored in tiers.items():
                own = sums[results["plugin"], tier, model]
                for row in stored["results"]:
                    own["total"] += 1
                    own["passed"] += row.get("passed") is True
                    own["failed"] += row.get("passed") is False
                    own["errored"] += "runtime_error" in row
                    for part in ("estimate", "measured"):
                        for name, value in row.get(part, {}).items():
                            own[part, name] += value
                # evolve's own rollup of the same results is a second witness.
                ours, other = (
                    r["plugins"][results["plugin"]]["skills"][results["skill"]][tier][model]
                    for r in (rollup, theirs)
                )
                assert {k: v for k, v in ours.items() if k != "skilltrial"} == other
    plugins, tiers = rollup["plugins"], ("triggers", "evals")
    assert set(sums) == {(p, t, model) for p in plugins for t in tiers for model in plugins[p][t]}
    for (plugin, tier, model), own in sums.items():
        ours = rollup["plugins"][plugin][tier][model]
        flat = {name: ours.get(name, 0) for name in ("total", "passed", "failed", "errored")}
        flat |= {(p, k): v for p in ("estimate", "measured") for k, v in ours.get(p, {}).items()}
        assert flat == pytest.approx(dict(own), abs=1e-5)
        graded = own["passed"] + own["failed"]
        assert ours.get("pass_rate") == (round(own["passed"] / graded, 6) if graded else None)

    before = files_of(project.root)
    assert "up to date" in project.run("report").stdout
    assert files_of(project.root) == before


def test_page_opens_with_what_needs_attention(scratch):
    taken = trigger_row("wave", True, 0, skilltrial={"fired_instead": {"farewell": 3}})
    now = {"broke": False, "down": "error", "shaky": [True, False], "fine": True}
    store(scratch, triggers=entry([taken]), evals=entry(now, previous={"broke": True}))
    scratch.run("report")
    opening = page_of(scratch).split("\n## ")[1]
    assert opening.startswith("Needs attention\n\n**Regressed since the previous run**")
    assert f"- **greet** eval broke ({MODEL})" in opening
    assert "eval down, agent: the endpoint is down" in opening
    assert "**farewell** fired on queries meant for **greet**" in opening
    assert f"**Flaky**\n\n- **greet** eval shaky ({MODEL})" in opening
    assert "fine" not in opening


def test_change_is_over_all_the_cases_of_its_row(scratch):
    now = {"a": True, "b": False, "c": False}
    store(scratch, "greet", evals=entry(now, previous=dict.fromkeys(now, True)))
    store(scratch, "wave", evals=entry(dict.fromkeys(now, True)))
    scratch.run("report")
    assert "| 4/6 | 67% (30% to 90%) | -33 |" in page_of(scratch)
    change = rollup_of(scratch)["plugins"]["project"]["evals"][MODEL]["skilltrial"]
    assert change["since_previous"]["value"] == pytest.approx(-1 / 3, abs=1e-5)


@pytest.mark.parametrize("skill_at_root", [False, True])
def test_the_name_of_the_checkout_changes_nothing(scratch, skill_at_root):
    store(scratch, evals=entry({"a": False}))
    if skill_at_root:
        (scratch.root / "skills/greet/SKILL.md").rename(scratch.root / "SKILL.md")
    scratch.run("report")
    before = page_of(scratch), rollup_of(scratch)
    scratch.root = scratch.root.rename(scratch.root.with_name("clone"))
    assert scratch.run("report").code == 0
    assert (page_of(scratch), rollup_of(scratch)) == before


def test_errors_and_skips_stay_out_of_the_rate_and_the_lift(scratch):
    now = {f"won-{n}": True for n in range(8)} | {"down": "error", "docker": "skipped"}
    store(scratch, evals=entry(now, baseline=dict.fromkeys(now, False) | {"won-0": "error"}))
    scratch.run("report")
    found = rollup_of(scratch)["plugins"]["project"]["evals"][MODEL]
    assert [found[k] for k in ("passed", "failed", "errored", "total")] == [8, 0, 1, 10]
    lift = found["skilltrial"]["lift"]
    assert (lift["value"], lift["wins"], lift["verdict"]) == (1, 7, "helps")
    assert "| 8/8 (1 error, 1 skipped) | 100% (68% to 100%) |" in page_of(scratch)
    assert "**helps**: 7 wins, 0 ties, 0 losses" in page_of(scratch)


def test_not_measured_is_kept_apart_from_not_measurable(scratch):
    rows, price = [trigger_row("hi", True, 3)], {"input_per_mtok": 3, "output_per_mtok": 15}
    models = {MODEL: entry(rows, pricing=price), "own/llama": entry(rows, "own/llama")}
    store(scratch, models={key: {"triggers": found} for key, found in models.items()})
    scratch.run("report")
    costs = {
        cells[1]: cells[-3:-1]
        for line in page_of(scratch).splitlines()
        if len(cells := [cell.strip() for cell in line.split("|")]) == 9
    }
    assert (costs[MODEL], costs["own/llama"]) == (["—", "—"], ["n/a", "n/a"])
    assert "estimate" not in rollup_of(scratch)["plugins"]["project"]["triggers"][MODEL]


@pytest.mark.slow
def test_rollup_follows_the_results_format_and_keeps_it(scratch):
    store(scratch, evals=entry({"a": True}))
    scratch.run("report")
    scratch.run("report", "--results-format", "yaml")
    assert "up to date" in scratch.run("report").stdout
    assert sorted(p.name for p in scratch.root.glob("EVAL*")) == [
        "EVALUATION.md",
        "EVALUATION.yaml",
    ]


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("EVALUATION.md", "# How we evaluate\n", "not a generated report"),
        ("EVALUATION.json", '{"schema": 4}', "a newer version"),
        ("evals/greet/results.json", "<<<<<<< ours\n{}\n=======\n{}\n>>>>>>> theirs\n", "merge"),
    ],
)
def test_files_that_are_not_ours_to_replace_are_named_and_left(scratch, name, content, said):
    store(scratch, evals=entry({"a": True}))
    path = scratch.write(name, content)
    done = scratch.run("report")
    assert (done.code, path.read_text()) == (2, content)
    assert name in done.stderr and said in done.stderr


@pytest.mark.slow
def test_a_narrowed_report_still_covers_the_whole_project(scratch):
    for skill in ("greet", "wave"):
        store(scratch, skill, evals=entry({"a": True}))
    scratch.run("report")
    for narrowing in (["skills/greet"], ["--skill", "greet"], ["--dialect", "skill-creator"]):
        assert "up to date" in scratch.run("report", *narrowing).stdout


@pytest.mark.slow
def test_the_page_is_hidden_from_agents_and_leaves_a_skill_at_the_root_fresh(scratch):
    scratch.write("SKILL.md", "---\nname: project\ndescription: Use when greeting.\n---\nHi.\n")
    unseen = {"type": "not_regex", "pattern": "Skill evaluations"}
    scratch.write(
        "evals/evals.json", {"evals": [{"id": "a", "prompt": "Go.", "assertions": [unseen]}]}
    )
    steps = [{"shell": f"cat {scratch.root}/EVALUATION.md"}, {"say": "I saw: {{result}}"}]
    scratch.write("demo.script.yaml", {"steps": steps})
    for _ in range(2):
        done = scratch.run("run", "evals", "--model", "scripted/demo", "--no-baseline")
        assert done.code == 0 and "# Skill evaluations" in page_of(scratch)
        assert scratch.run("report", "--fresh").code == 0


def test_dropping_unlisted_models_names_them_and_deletes_nothing(scratch):
    models = {key: {"evals": entry({"a": True}, key)} for key in (MODEL, "openai/old")}
    results = store(scratch, models=models)
    before = results.read_bytes()
    scratch.write(".evolve.json", {"models": ["anthropic"], "stale_results": "drop"})
    scratch.run("report")
    assert list(rollup_of(scratch)["plugins"]["project"]["evals"]) == [MODEL]
    assert "configured models: openai/old." in page_of(scratch)
    assert results.read_bytes() == before


def test_migrate_saves_an_older_schema_as_the_current_one(scratch):
    path = store(scratch, evals=entry({"a": True}))
    old = {"schema": 3, "plugin": "project", "skill": "greet"}
    path.write_text(json.dumps(old | {"evals": {MODEL: entry([eval_row("a", True)])}}))
    scratch.run("report")
    assert scratch.results("greet")["schema"] == 3
    assert "wrote evals/greet/results.json" in scratch.run("report", "--migrate").stdout
    assert scratch.results("greet")["models"][MODEL]["evals"]["results"][0]["passed"] is True


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"\\`*_[]()<>|~&#!-+=.:;$ \n\x1b1aé", "&lt;", "<b>", "1. "])))
def test_any_text_renders_as_itself_in_a_cell_a_heading_and_a_list(parts):
    words = "".join(parts)
    plain, escaped = printable(" ".join(words.split())), markdown.text(words)
    for source in (markdown.table(["x"], [[escaped]]), f"## {escaped}", f"- {escaped}"):
        inline = [t for t in RENDERER.parse(source) if t.type == "inline"]
        children = inline[-1].children if inline else []
        assert {child.type for child in children} <= {"text"}
        assert "".join(child.content for child in children) == plain

"""Suites from public repositories, unedited."""

import csv
import json
import re
from collections import defaultdict

import pytest

from tests.support.isolation import SHARED

ROWS = defaultdict(list)
if SHARED.is_dir():
    for row in csv.DictReader((SHARED / "corpus/expected.tsv").open(), delimiter="\t"):
        repository, _, row["path"] = row["path"].partition("/")
        ROWS[repository].append(row)
REPOSITORIES = pytest.mark.parametrize("repository", list(ROWS) or ["absent"])
BRIEF = "evals/bmm-skills/bmad-product-brief"


@REPOSITORIES
def test_list_finds_each_suite_with_its_dialect_kind_and_cases(corpus, repository):
    listed = corpus(repository).run("list", "--json")
    assert listed.code == 0, listed
    columns = ("path", "dialect", "kind", "cases")
    assert sorted([str(suite[c]) for c in columns] for suite in listed.json["suites"]) == sorted(
        [row[c] for c in columns] for row in ROWS[repository]
    )


@pytest.mark.slow
@REPOSITORIES
def test_a_dry_run_plans_each_case_or_names_it_with_the_reason(corpus, repository):
    scratch = corpus(repository)
    for row in ROWS[repository]:
        outcome = scratch.run("run", "--dry-run", "--json", row["path"])
        plan = outcome.json
        named = [*plan["trials"], *plan["skipped"]]
        assert all(trial["reason"] for trial in named)
        assert len({trial["case"] for trial in named}) == int(row["cases"]), (row, outcome)


@pytest.mark.slow
def test_the_product_brief_suite_finds_its_fixtures_where_its_prompts_say(
    corpus, need_agent, scripted_model
):
    need_agent("claude")
    scratch = corpus("bmad-code-org+BMAD-METHOD")
    cases = json.loads((scratch.root / BRIEF / "evals.json").read_text())["evals"]
    quoted = {c["prompt"]: re.findall(rf"{BRIEF}/files/[\w/.-]*\w", c["prompt"]) for c in cases}
    assert sum(map(bool, quoted.values())) == sum(bool(case["files"]) for case in cases) > 5
    rules = [
        {
            "when": {"prompt": r"\A\Q" + prompt + r"\E\z"},
            "steps": [
                {"shell": f"ls -d {' '.join(paths)} && ! ls {BRIEF}/evals.json; echo FOUND$?"},
                {"say": "{{result}}"},
            ],
        }
        for prompt, paths in quoted.items()
    ]
    judge = [
        {"when": {"judge": True, "context": "FOUND0"}, "steps": [{"judge": "pass"}]},
        {"when": {"judge": True}, "steps": [{"judge": "fail"}]},
    ]
    server = scripted_model({"rules": [*judge, *rules]})
    flags = ("--harness", "claude", "--model", "anthropic/claude-sonnet-4-6", "--no-baseline")
    outcome = scratch.run(
        "run", "evals", BRIEF, *flags, "--jobs=2", env=server.environment("anthropic"), timeout=900
    )
    assert outcome.code == 0, outcome
    (entry,) = json.loads((scratch.root / BRIEF / "results.json").read_text())["models"].values()
    assert [row["passed"] for row in entry["evals"]["results"]] == [True] * 15

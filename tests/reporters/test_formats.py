import json
import re
import shutil
from xml.etree import ElementTree

import pytest
from junitparser import Error, Failure, JUnitXml, Skipped
from markdown_it import MarkdownIt

from skilltrial.api import printable
from tests.reporters.stored import MODEL, entry, store
from tests.reporters.swept import FORMATS, MARKUP, NASTY_FILE, NASTY_ID

CAVEAT = "real model"


def load(path):
    return json.loads(path.read_text())


def test_junit_keeps_failures_errors_and_skips_apart_and_carries_evidence(swept):
    report = JUnitXml.fromfile(str(swept.out / "junit.xml"))
    assert (report.tests, report.failures, report.errors, report.skipped) == (7, 2, 1, 1)
    cases = {case.name: case for suite in report for case in suite}
    kinds = [[type(r) for r in cases[n].result] for n in ("1", NASTY_ID, "refused", "needs-a-tool")]
    assert kinds == [[], [Failure], [Error], [Skipped]]
    assert f"{MARKUP} " in cases[NASTY_ID].result[0].text
    assert "Hello \\x00\\x08\\ufffe ]]> <img" in cases[NASTY_ID].system_out
    assert cases["1"].classname == "project.greet.scripted/demo.evals"


def test_report_writes_from_stored_results_what_run_wrote(swept):
    page = (swept.root / "EVALUATION.md").read_bytes()
    assert swept.run("report", "--format", FORMATS, "--output-dir", "again").code == 0
    assert (swept.root / "EVALUATION.md").read_bytes() == page
    first, second = (load(swept.root / out / "report.json") for out in ("out", "again"))
    assert first["scores"] == second["scores"]
    assert (first["sweep"]["exit_code"], second["sweep"]) == (3, None)
    for name in ("junit.xml", "cobertura.xml", "report.md"):
        assert (swept.root / "again" / name).read_text() == (swept.out / name).read_text()


def test_a_run_reports_its_own_cases_and_its_failed_checks(swept):
    swept.write("skills/greet/SKILL.md", "---\nname: greet\n---\nSay hello.\n")
    swept.run("run", "checks", "--format", "junit", "--output-dir", "out")
    (suite,) = JUnitXml.fromfile(str(swept.out / "junit.xml"))
    assert suite.name == "checks" and suite.failures == suite.tests
    assert any("description" in case.result[0].text for case in suite)


@pytest.mark.parametrize("with_run_folder", [True, False])
def test_skill_creator_files_validate(swept, validate, with_run_folder):
    if not with_run_folder:
        shutil.rmtree(swept.root / ".skilltrial")
        shutil.rmtree(swept.out)
        swept.run("report", "--format", "skill-creator", "--output-dir", "out")
    top = swept.out / "greet-workspace" / "iteration-1"
    benchmark = load(top / "benchmark.json")
    validate("benchmark", benchmark)
    runs = sorted(top.glob("eval-*/*/run-*"))
    assert len(runs) == len(benchmark["runs"]) == 4
    for run in runs:
        validate("grading", load(run / "grading.json"))
        validate("timing", load(run / "timing.json"))
        validate("metrics", load(run / "outputs" / "metrics.json"))
    assert benchmark["metadata"]["evals_run"] == [1, NASTY_ID]
    assert benchmark["run_summary"]["with_skill"]["pass_rate"]["mean"] == 0.5
    assert benchmark["run_summary"]["delta"]["pass_rate"] == "+0.25"
    assert any(note.startswith("Eval refused (with_skill) was not") for note in benchmark["notes"])
    assert load(top / "eval-1" / "eval_metadata.json")["prompt"] == "Greet Ada."
    outputs = top / "eval-1" / "with_skill" / "run-1" / "outputs"
    assert (
        (outputs / printable(NASTY_FILE)).exists()
        == (outputs / "response.md").exists()
        == with_run_folder
    )


def test_skill_creator_puts_the_old_skill_in_the_baselines_place(scratch, validate):
    old = {"against": "v1.0", "old_skill": entry({"a": False})}
    store(scratch, evals=entry({"a": True}, baseline={"a": True}, skilltrial=old))
    for _ in range(2):
        scratch.run("report", "--format", "skill-creator")
    (path,) = scratch.root.glob(".skilltrial/reports/greet-workspace/*/benchmark.json")
    validate("benchmark", load(path))
    assert load(path)["run_summary"]["without_skill"]["pass_rate"]["mean"] == 0
    assert load(path)["notes"] == ["without_skill holds an older version of the skill (v1.0)."]

    store(scratch, evals=entry({"a": False}))
    assert "iteration-2/" in scratch.run("report", "--format", "skill-creator").stdout
    assert load(path)["run_summary"]["with_skill"]["pass_rate"]["mean"] == 1


@pytest.mark.slow
def test_cobertura_covers_a_skill_while_an_eval_is_fresh(swept):
    def rates(*flags):
        swept.run("report", "--cobertura", "ci/coverage.xml", *flags)
        classes = ElementTree.parse(swept.root / "ci" / "coverage.xml").iter("class")
        return {found.get("filename"): float(found.get("line-rate")) for found in classes}

    assert rates() == {"skills/farewell/SKILL.md": 0, "skills/greet/SKILL.md": 1}
    assert rates("--strict")["skills/greet/SKILL.md"] == 0
    swept.skill("greet", body="Say hello twice.")
    assert rates()["skills/greet/SKILL.md"] == 0


def test_transcripts_are_copied_under_safe_names(swept):
    answers = list((swept.out / "transcripts").glob("greet/*/evals/*/with_skill-1/answer.txt"))
    assert sum(MARKUP in path.read_text() for path in answers) == 2
    names = {part for path in swept.out.glob("transcripts/**/*") for part in path.parts[-5:]}
    assert all(re.fullmatch(r"[\w.@-]+", name) for name in names)


def test_a_trial_that_disagrees_with_a_pulled_row_is_not_shown_as_its_evidence(swept):
    results = swept.results("greet")
    results["models"]["scripted/demo"]["evals"]["results"][0]["passed"] = False
    swept.write("evals/greet/results.json", results)
    swept.run("report", "--format", "json", "--output-dir", "out")
    cases = load(swept.out / "report.json")["cases"]
    trials = {case["arm"]: len(case["trials"]) for case in cases if case["case"] == "1"}
    assert trials == {"with_skill": 0, "without_skill": 1}


@pytest.mark.parametrize("name", ["EVALUATION.md", "out/report.md"])
def test_markup_pipes_and_escapes_are_text_in_markdown(swept, name):
    tokens = MarkdownIt("commonmark").enable("table").parse((swept.root / name).read_text())
    inline = [child for token in tokens for child in token.children or ()]
    assert not {"html_inline", "image", "link_open"} & {child.type for child in inline}
    shown = "".join(child.content for child in inline)
    assert f"Wave hello {MARKUP} \\x1b[31m" in shown and NASTY_ID in shown


def test_no_report_holds_a_raw_escape_and_each_says_the_model_is_scripted(swept):
    names = ("report.json", "report.md", "report.html", "junit.xml", "cobertura.xml")
    paths = [*swept.root.glob("EVALUATION.*"), *(swept.out / name for name in names)]
    for path in (*paths, *swept.out.glob("*/*/benchmark.json")):
        assert "\x1b" not in path.read_text() and CAVEAT in path.read_text(), path


def test_junit_goes_to_the_file_that_evolves_config_names(scratch):
    store(scratch, evals=entry({"a": False}))
    scratch.write(".evolve.json", {"report": {"junit": "build/tests.xml"}})
    scratch.run("report", cwd=scratch.root / "skills")
    ((case,),) = JUnitXml.fromfile(str(scratch.root / "build" / "tests.xml"))
    assert (case.classname, case.is_failure) == (f"project.greet.{MODEL}.evals", True)

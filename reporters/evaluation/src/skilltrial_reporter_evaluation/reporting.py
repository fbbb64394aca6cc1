"""What `skilltrial report` does."""

import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from skilltrial.api import (
    Problem,
    ProblemError,
    Project,
    Report,
    ResultsStore,
    display_path,
    printable,
    render_reports,
    suggest,
    wording,
)
from skilltrial_reporter_evaluation.gate import breaches
from skilltrial_reporter_evaluation.github import publish_gate
from skilltrial_reporter_evaluation.options import EvaluationOptions
from skilltrial_reporter_evaluation.rollup import rollup
from skilltrial_reporter_evaluation.units import units_of


def run_report(
    project: Project,
    thresholds: Mapping[str, Any],
    files: Mapping[str, str | None],
    *,
    check: bool,
    migrate: bool,
) -> int:
    """`thresholds` and `files` come from flags, and beat the options of the same names."""
    given = dict(thresholds) | ({"strict": True} if project.settings.strict else {})
    options: EvaluationOptions = project.plugins.options("reporter", "evaluation", given)
    for name in project.settings.formats:
        project.plugins.get("reporter", name)
    report = Report(project)
    _refuse_bad_input(report, check=check)
    written: list[Path] = []
    if migrate:
        store = ResultsStore(project)
        written += filter(None, (store.migrate(s.home) for s in report.skills if s.selected))
        report = Report(project)

    enabled = project.plugins.names("reporter")
    standing = [name for name in project.plugins.defaults.reporters if name in enabled]
    paths, faults = render_reports(report, [*standing, *project.settings.formats])
    written += paths
    for name, flag in files.items():
        if target := flag or getattr(options, name):
            written.append(
                _render_to(report, name, (Path.cwd() if flag else project.root) / target)
            )

    findings = breaches(report, options) if check else []
    failed = any(finding.severity == "error" for finding in findings)
    code = 2 if faults else 1 if failed else 0
    if check:
        publish_gate(project, findings)
    for fault in faults:
        click.echo(printable(f"error: {fault.describe()}"), err=True)
    if project.settings.json_output:
        click.echo(json.dumps(_document(report, written, findings, code), indent=2))
    else:
        _tell(report, written, findings if check else None)
    return code


def _refuse_bad_input(report: Report, *, check: bool) -> None:
    """A report that quietly lacks a skill would show, and gate on, the wrong totals."""
    chosen = [skill for skill in report.skills if skill.selected]
    problems = [problem for skill in chosen for problem in skill.problems]
    broken = [suite for skill in chosen for suite in skill.home.suites if suite.broken and check]
    problems += [p for suite in broken for p in suite.problems if p.severity == "error"]
    settings = report.project.settings
    if not chosen and (asked := [*settings.skill, *settings.plugin, *report.project.paths]):
        known = [name for s in report.skills for name in (s.home.skill, s.home.plugin)]
        remedy = suggest(str(asked[0]), known) or "See `skilltrial list`."
        problems.append(Problem(f'no suite matches "{asked[0]}"', remedy=remedy))
    if problems:
        raise ProblemError(*problems)


def _render_to(report: Report, name: str, target: Path) -> Path:
    with tempfile.TemporaryDirectory() as folder:
        (made,) = report.project.plugins.get("reporter", name).render(report, Path(folder))
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(made, target)
    return target


def _document(
    report: Report, written: Sequence[Path], findings: Sequence[Problem], code: int
) -> dict[str, Any]:
    root = report.project.root
    problems = [
        {key: getattr(finding, key) for key in ("line", "severity", "rule")}
        | {"path": finding.path and display_path(finding.path, root), "message": finding.text}
        for finding in findings
    ]
    return {
        "exit_code": code,
        "written": [display_path(path, root) for path in written],
        "problems": problems,
        "rollup": rollup(units_of(skill for skill in report.skills if skill.selected)),
    }


def _tell(report: Report, written: Sequence[Path], findings: Sequence[Problem] | None) -> None:
    units = units_of(skill for skill in report.skills if skill.selected)
    lines = [f"wrote {display_path(path, Path.cwd())}" for path in written]
    if not units:
        lines.append("There are no stored results yet: `skilltrial run` makes them.")
    elif not written:
        lines.append("The reports are up to date.")
    lines += [f"Note: {caveat}" for caveat in sorted({u.caveat for u in units if u.caveat})]
    if findings is not None:
        words = {"error": "FAIL", "warning": "WARN"}
        lines += [f"{words[finding.severity]}: {finding.describe()}" for finding in findings]
        errors = sum(finding.severity == "error" for finding in findings)
        verdict = f"failed, with {wording.counted(errors, 'finding')}" if errors else "passed"
        lines.append(f"The gate {verdict}.")
    for line in lines:
        click.echo(printable(" ".join(line.split())))

"""On GitHub Actions: a step summary, and annotations at the file and line."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from skilltrial.api import (
    Problem,
    Project,
    Report,
    Reporter,
    SweepOutcome,
    display_path,
    outcome_of,
    printable,
    shorten,
    wording,
)

_MOST_ANNOTATIONS = 50
_MOST_BYTES = 900_000  # GitHub drops a step summary of more than 1 MiB.
_IN_MESSAGE = {"%": "%25", "\r": "%0D", "\n": "%0A"}
_IN_PROPERTY = _IN_MESSAGE | {":": "%3A", ",": "%2C"}


class GitHub(Reporter):
    """Does nothing elsewhere, unless `--format github` asks for the annotations."""

    def render(self, report: Report, output: Path) -> Sequence[Path]:
        if not _wanted(report.project) or report.project.settings.dry_run:
            return ()
        from skilltrial_reporter_evaluation.digest import digest

        outcome = outcome_of(report)
        cases = _case_problems(outcome, decisive=report.sweep is not None)
        _publish(report.project, [*outcome.problems, *cases], digest(outcome, report.project))
        return ()


def publish_gate(project: Project, findings: Sequence[Problem]) -> None:
    if _wanted(project):
        from skilltrial_reporter_evaluation.digest import bullets
        from skilltrial_reporter_evaluation.markdown import page, text

        title = f"The gate {'failed' if any(f.severity == 'error' for f in findings) else 'passed'}"
        items = [f"**{f.severity}** {text(f.describe(project.root))}" for f in findings]
        _publish(project, findings, page(bullets(title, items) or [f"### {title}"]))


def _wanted(project: Project) -> bool:
    there = project.environment.get("GITHUB_ACTIONS") == "true"
    enabled = "github" in project.plugins.names("reporter")
    return enabled and (there or "github" in project.settings.formats)


def _case_problems(outcome: SweepOutcome, *, decisive: bool) -> Iterator[Problem]:
    """Under `report` the gate decides, so there a failed case is only a warning."""
    for case in outcome.cases:
        if case.arm == "with_skill" and case.status in ("fail", "error"):
            what = "failed" if case.status == "fail" else "ended in error"
            lines = [f'"{shorten(case.case.id, 120)}" {what} on {case.model}']
            lines += [": ".join(filter(None, reason)) for reason in wording.reasons(case)]
            yield Problem(
                "\n".join([*(shorten(line, 400) for line in lines), *outcome.caveats]),
                case.case.file or case.suite.path,
                case.case.line,
                severity="error" if decisive else "warning",
                rule=f"{case.suite.name} {case.suite.tier}",
            )


def _publish(project: Project, problems: Sequence[Problem], summary: str) -> None:
    checkout = Path(project.environment.get("GITHUB_WORKSPACE") or project.root).resolve()
    for problem in sorted(problems, key=lambda p: p.severity)[:_MOST_ANNOTATIONS]:
        properties = {
            "file": problem.path and display_path(problem.path, checkout),
            "line": problem.line,
            "title": f"skilltrial {problem.rule}".strip(),
        }
        listed = ",".join(
            f"{k}={_escaped(str(v), _IN_PROPERTY)}" for k, v in properties.items() if v
        )
        line = f"::{problem.severity} {listed}::{_escaped(problem.text, _IN_MESSAGE)}"
        click.echo(line, err=project.settings.json_output)
    if path := project.environment.get("GITHUB_STEP_SUMMARY"):
        with open(path, "ab") as file:
            file.write(summary.encode()[:_MOST_BYTES].rpartition(b"\n")[0] + b"\n\n")


def _escaped(words: str, escapes: dict[str, str]) -> str:
    return printable(words).translate(str.maketrans(escapes))

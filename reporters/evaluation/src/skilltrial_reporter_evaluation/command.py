"""`skilltrial report`: its flags. The work is imported only when it runs."""

from typing import TYPE_CHECKING, Any

import click

from skilltrial.api import Flag, project_command

if TYPE_CHECKING:
    from skilltrial.api import Project

_FLAGS = (
    Flag(("--format",), "formats", "Also write this report.", metavar="NAME", repeatable=True),
    Flag(("--output-dir",), "output_dir", "Where those reports go.", metavar="DIR"),
    Flag(("--results-format",), "results_format", "The rollup's extension.", metavar="NAME"),
    Flag(("--strict",), "strict", "As --fresh, on every configured model, with no skip.", True),
    Flag(("--json",), "json_output", "Print the findings and the rollup as JSON.", value=True),
)


@project_command("report", _FLAGS)
@click.option("--check", is_flag=True, help="Exit 1 if the stored results miss a threshold.")
@click.option("--min-triggers-pass-rate", type=float, metavar="RATE", help="By default 0.5.")
@click.option("--min-evals-pass-rate", type=float, metavar="RATE", help="By default 0.66.")
@click.option(
    "--min-lift", type=float, metavar="RATE", help="Each skill's least lift, such as 0.1."
)
@click.option("--no-regression", is_flag=True, help="No case may have gone from pass to fail.")
@click.option("--fresh", is_flag=True, help="No result may be stale or missing.")
@click.option("--model", "models", multiple=True, metavar="MODEL", help="Gate only these models.")
@click.option(
    "--maturity", multiple=True, metavar="LEVEL", help="Bundles at other levels only warn."
)
@click.option("--junit", metavar="FILE", help="Also write JUnit XML to this file.")
@click.option("--cobertura", metavar="FILE", help="Also write Cobertura XML to this file.")
@click.option("--migrate", is_flag=True, help="First save results files in the current schema.")
def report(
    project: "Project",
    check: bool,
    migrate: bool,
    junit: str | None,
    cobertura: str | None,
    **thresholds: Any,
) -> int:
    """Write EVALUATION.md and other reports from stored results; gate on them with --check.

    It runs no agent and needs no key. --strict, or a flag that sets a threshold, implies --check.
    """
    from skilltrial_reporter_evaluation.reporting import run_report

    given = {
        name: [w.strip() for item in value for w in item.split(",")]
        if isinstance(value, tuple)
        else value
        for name, value in thresholds.items()
        if value is not None and value is not False and value != ()
    }
    files = {"junit": junit, "cobertura": cobertura}
    strict = project.settings.strict and project.origin("strict") == "flag"
    return run_report(project, given, files, check=check or strict or bool(given), migrate=migrate)

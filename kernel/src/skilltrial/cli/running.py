"""`run`, `validate` and `regrade`."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import click

from skilltrial.base.plain_text import printable, shorten
from skilltrial.base.problems import ProblemError, display_path
from skilltrial.cli import flags
from skilltrial.cli.commands import project_command
from skilltrial.cli.output import print_json, print_problems, print_table, problem_data

if TYPE_CHECKING:
    from skilltrial.project.project import Project
    from skilltrial.results.events import CaseOutcome, Planned, SweepOutcome
    from skilltrial.sweep.sweep import Planner

_TIERS = ("checks", "triggers", "evals", "all")


@project_command("run", flags.RUNNING, tiers=_TIERS)
def run(project: "Project") -> int:
    """Check skills, and run their triggers and evals.

    PATH is a project, a skill, a suite folder or a suite file. The exit code is 0 if all passed,
    1 if something failed, 2 for bad input, and 3 if something could not be measured.
    """
    return _sweep(project)


@project_command("validate", [*flags.REPORTS, *flags.VERDICT], fixed={"tier": "checks"})
def validate(project: "Project") -> int:
    """Check skills and suites, with no agent. The same as `run checks`."""
    return _sweep(project)


@project_command("regrade", flags.GRADING, fixed={"tier": "evals", "executor": "local"})
def regrade(project: "Project") -> int:
    """Grade stored trials again after assertions change, with no agent run."""
    from skilltrial.planning.regrading import plan_regrade

    return _sweep(project, plan_regrade)


def _sweep(project: "Project", planner: "Planner | None" = None) -> int:
    from skilltrial.reporting.report import Report, render_reports
    from skilltrial.sweep.checking import validate as validate_project
    from skilltrial.sweep.event_bus import EventBus

    settings = project.settings
    reporters = [] if settings.count_only else _reporters(project)
    events = EventBus(project, reporters)
    if settings.tier == "checks":
        outcome = validate_project(project, events)
    else:
        from skilltrial.sweep.sweep import sweep

        outcome = sweep(project, events, planner) if planner else sweep(project, events)
    written, faults = render_reports(Report(project, outcome), reporters)
    for path in written:
        click.echo(printable(f"wrote {display_path(path, project.root)}"), err=True)
    print_problems(faults if reporters else outcome.problems)
    outcome = replace(outcome, problems=[*outcome.problems, *faults])
    if settings.json_output:
        print_json(_document(project, outcome, events.planned))
    elif settings.count_only and not settings.dry_run:
        _print_counts(outcome)
    elif not reporters:
        rows = ((c.suite.name, shorten(c.case.id, 50), c.arm, c.status) for c in outcome.cases)
        print_table(("SKILL", "CASE", "ARM", "STATUS"), rows)
    return outcome.exit_code


def _reporters(project: "Project") -> list[str]:
    """Those that always run, then those asked for. A broken one stops only a run that asked."""
    from skilltrial.project.selection import runnable_suites

    plugins, names = project.plugins, []
    for name in plugins.defaults.reporters:
        try:
            names += (
                [name]
                if name in plugins.names("reporter") and plugins.get("reporter", name)
                else []
            )
        except ProblemError as error:
            print_problems(replace(problem, severity="warning") for problem in error.problems)
    asked = [*project.settings.formats]
    if project.settings.dry_run:
        # It would write empty reports over those of the last real run.
        for name in asked:
            plugins.get("reporter", name)
        return names
    for suite in runnable_suites(project):
        own = () if suite.broken else project.settings_for(suite).formats
        asked += [name for name in own if name in plugins.names("reporter")]
    return list(dict.fromkeys([*names, *asked]))


def _print_counts(outcome: "SweepOutcome") -> None:
    rows = []
    for case in outcome.cases:
        if estimate := case.row and case.row.estimate:
            cost = (
                "unpriced" if estimate.input_cost_usd is None else f"${estimate.input_cost_usd:f}"
            )
            names = (case.suite.name, case.model, shorten(" ".join(case.case.id.split()), 40))
            rows.append((*names, estimate.input_tokens, cost))
    print_table(("SKILL", "MODEL", "CASE", "INPUT TOKENS", "COST"), rows)


def _document(
    project: "Project", outcome: "SweepOutcome", planned: "Planned | None"
) -> dict[str, Any]:
    root = project.root
    problems = [*outcome.problems, *(planned.warnings if planned else ())]
    common = {
        "exit_code": outcome.exit_code,
        "problems": [problem_data(problem, root) for problem in dict.fromkeys(problems)],
        "notes": list(planned.notes) if planned else [],
    }
    if planned and planned.dry_run:
        return common | {
            "trials": [asdict(trial) for trial in planned.trials],
            "skipped": [asdict(trial) for trial in (*planned.skipped, *planned.broken)],
            "cached": planned.cached,
            "recovered": planned.recovered,
            "estimated_cost_usd": planned.cost_usd,
        }
    return common | {
        "cases": [_case(case, project) for case in outcome.cases],
        "trials_run": outcome.trials,
        "recovered": planned.recovered if planned else 0,
        "cost_usd": outcome.cost_usd,
        "halted": outcome.halted,
        "caveats": list(outcome.caveats),
        "run": display_path(outcome.run.path, root) if outcome.run else None,
        "written": [display_path(path, root) for path in outcome.written],
    }


def _case(case: "CaseOutcome", project: "Project") -> dict[str, Any]:
    return {
        "skill": case.suite.name,
        "model": case.model,
        "tier": case.suite.tier,
        "case": case.case.id,
        "arm": case.arm,
        "status": case.status,
        "detail": case.detail,
        "cached": case.cached,
        "row": case.row.to_data() if case.row else None,
        "trials": [display_path(trial.path, project.root) for trial in case.trials],
    }

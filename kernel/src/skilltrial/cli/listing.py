"""`list` and `plugins`."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from skilltrial.base.problems import Problem, display_path
from skilltrial.cli.commands import JSON, project_command
from skilltrial.cli.output import print_json, print_problems, print_table, problem_data

if TYPE_CHECKING:
    from skilltrial.project.project import Project


@project_command("list", [JSON])
def list_suites(project: "Project") -> int:
    """List the suites, each with its dialect and why."""
    from skilltrial.project.checks import apply_rules, suite_problems
    from skilltrial.project.selection import refuse_unmatched, selected_suites

    refuse_unmatched(project)
    suites = selected_suites(project)
    found = [
        *project.warnings,
        *suite_problems(project, suites),
        *project.plugins.warnings.values(),
    ]
    if not project.plugins.names("suite_format"):
        missing = "no suite format plugin is installed, so no suite can be found"
        found.append(Problem(missing, remedy="Install one.", severity="warning"))
    problems = apply_rules(found, project.settings.rules)
    rows = [
        {
            "path": display_path(suite.path, project.root),
            "dialect": suite.dialect,
            "kind": suite.tier,
            "skill": suite.name,
            "cases": len(suite.cases),
            "reason": "; ".join(filter(None, (suite.reason, suite.on_request))),
            "plugin": suite.bundle,
        }
        for suite in suites
        if not suite.broken
    ]
    if project.settings.json_output:
        print_json({"suites": rows, "problems": [problem_data(p, project.root) for p in problems]})
    else:
        columns = ("skill", "kind", "cases", "path", "dialect", "reason")
        if rows:
            print_table([c.upper() for c in columns], ([row[c] for c in columns] for row in rows))
        else:
            click.echo(f"No suites under {project.root}.")
        print_problems(problems)
    return 2 if any(suite.broken for suite in suites) else 0


@click.group("plugins", invoke_without_command=True)
@click.option("--root", metavar="DIR", help="The project whose config applies.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document and nothing else.")
@click.pass_context
def plugins(context: click.Context, root: str | None, as_json: bool) -> None:
    """List the installed plugins, and any that failed to load."""
    if context.invoked_subcommand:
        return
    from skilltrial.project.project import open_project
    from skilltrial.project.registry import GROUPS

    rows = open_project(root=root).plugins.describe()
    if as_json:
        print_json({"plugins": [asdict(row) for row in rows]})
        return
    cells = ((r.kind, r.name, r.distribution, r.version, r.error or "") for r in rows)
    print_table(("KIND", "NAME", "DISTRIBUTION", "VERSION", "ERROR"), cells)
    if missing := [kind for kind in GROUPS if all(row.kind != kind for row in rows)]:
        click.echo(f"\nNo plugin is installed for: {', '.join(missing)}.")

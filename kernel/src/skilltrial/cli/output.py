"""What the core commands print."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from skilltrial.base.plain_text import printable
from skilltrial.base.problems import Problem, display_path


def print_json(document: Any) -> None:
    click.echo(json.dumps(document, indent=2))


def problem_data(problem: Problem, root: Path | None = None) -> dict[str, Any]:
    """A problem as `--json` shows it."""
    return {
        "path": display_path(problem.path, root or Path.cwd()) if problem.path else None,
        "line": problem.line,
        "severity": problem.severity,
        "message": problem.text,
        "rule": problem.rule or None,
    }


def print_problems(problems: Iterable[Problem]) -> None:
    for problem in problems:
        click.echo(printable(f"{problem.severity}: {problem.describe()}"), err=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [list(header), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    for row in cells:
        click.echo("  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)).rstrip())

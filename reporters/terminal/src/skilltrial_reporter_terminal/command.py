"""`skilltrial compare`."""

import json
from typing import TYPE_CHECKING

import click

from skilltrial.api import Flag, project_command

if TYPE_CHECKING:
    from skilltrial.api import Project

_JSON = Flag(("--json",), "json_output", "Print the comparison as JSON.", value=True)


@project_command("compare", [_JSON], paths=False)
@click.argument("before", metavar="A")
@click.argument("after", metavar="[B]", required=False)
def compare(project: "Project", before: str, after: str | None) -> None:
    """List what was fixed and what regressed from A to B, and the paired difference.

    Each is a run id, a run or project folder, a results file or a git ref. B is the working
    copy's results by default.
    """
    from skilltrial_reporter_terminal import comparison
    from skilltrial_reporter_terminal.screen import Screen
    from skilltrial_reporter_terminal.sides import Sides

    sides = Sides(project)
    old, new = sides.read(before), sides.read(after)
    groups, caveats = comparison.compare_sides(old, new), sorted(old.caveats | new.caveats)
    if project.settings.json_output:
        found = [comparison.comparison_data(group) for group in groups]
        click.echo(json.dumps({"comparisons": found, "caveats": caveats}, indent=2))
        return
    screen = Screen(err=False)
    comparison.show_comparison(screen, groups)
    for caveat in caveats:
        screen.say(caveat, label="Note: ", colour="yellow")

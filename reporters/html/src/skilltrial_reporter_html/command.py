"""`skilltrial view`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from skilltrial.api import project_command

if TYPE_CHECKING:
    from skilltrial.api import Project


@project_command("view")
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write the page to this file, and stop.",
)
@click.option(
    "--port", type=click.IntRange(0, 65535), help="Serve it on 127.0.0.1; 0 takes any free port."
)
@click.option("--no-open", is_flag=True, help="Do not start a browser.")
def view(project: "Project", out: Path | None, port: int | None, no_open: bool) -> None:
    """Open the stored results in a browser."""
    import webbrowser

    from skilltrial.api import Problem, ProblemError, Report, printable, reports_folder
    from skilltrial_reporter_html.reporter import write_page

    report = Report(project)
    chosen = [skill for skill in report.skills if skill.selected]
    if problems := [problem for skill in chosen for problem in skill.problems]:
        raise ProblemError(*problems)
    if not any(skill.file for skill in chosen):
        remedy = "Make some with `skilltrial run`, or try `skilltrial demo`."
        raise ProblemError(Problem("there are no results to view", remedy=remedy))

    def show(address: str) -> None:
        click.echo(address)
        if not no_open:
            webbrowser.open(address)

    if out:
        try:
            write_page(report, out)
        except OSError as error:
            cause = f"cannot write the page: {error.strerror}"
            raise ProblemError(Problem(cause, out, remedy="Give --out another file.")) from None
        click.echo(printable(f"wrote {out}"))
    elif port is None:
        show(write_page(report, reports_folder(project) / "report.html").as_uri())
    else:
        from skilltrial_reporter_html.server import serve

        serve(project, port, show)

"""`demo`."""

import shlex
from pathlib import Path

import click

from skilltrial_scaffold.rendering import create_folder, render


@click.command("demo")
@click.argument(
    "folder", metavar="[DIR]", default="skilltrial-demo", type=click.Path(path_type=Path)
)
@click.option("--no-sandbox", is_flag=True, help="Run the agent unconfined.")
@click.pass_context
def demo(context: click.Context, folder: Path, no_sandbox: bool) -> int:
    """Write an example project and run it, with no key and no network.

    DIR is skilltrial-demo by default. If it holds the example already, your edits are kept.
    """
    from skilltrial.api import open_project

    if (folder / "demo.script.yaml").is_file():
        click.echo(f"Running the example project in {folder}, as it is now.")
    else:
        create_folder(folder, render("demo", {}))
        click.echo(f"Wrote an example project to {folder}.")
    click.echo("The agent and its tools are real. The model is scripted, in demo.script.yaml.\n")
    flags = ["--root", str(folder), *(["--no-sandbox"] if no_sandbox else [])]
    arguments = ["run", "all", *flags, "--model", "scripted/demo", "--harness", "builtin"]
    code = context.find_root().command.main(arguments, "skilltrial", standalone_mode=False)

    real = open_project(root=folder).plugins.defaults.model or "PROVIDER/MODEL"
    click.echo(
        f"\nTo see cases fail, weaken the description in {folder / 'skills/changelog/SKILL.md'}"
        f" and run:\n  {shlex.join(['skilltrial', 'run', *flags])}"
        "\nTo run the same suite on a real model, with your key or login (this costs money):"
        f"\n  {shlex.join(['skilltrial', 'run', *flags, '--model', real])}"
    )
    return int(code or 0)

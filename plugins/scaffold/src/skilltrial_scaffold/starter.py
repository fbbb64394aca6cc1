"""`init`."""

import json
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from skilltrial_scaffold.rendering import create, render

if TYPE_CHECKING:
    from skilltrial.api import Project, Skill


@click.command("init")
@click.argument("wanted", metavar="[SKILL]", required=False)
@click.option("--root", metavar="DIR", help="The project's folder; by default found by climbing.")
def init(wanted: str | None, root: str | None) -> None:
    """Write a commented starter suite for a skill. No file is overwritten.

    SKILL is a name or a folder. By default it is the skill you are in, or the project's only one.
    """
    from skilltrial.api import display_path, open_project, printable

    given = Path(wanted or ".")
    is_skill = (given / "SKILL.md").is_file() or (given.name == "SKILL.md" and given.is_file())
    project = open_project(*([given] if is_skill else []), root=root)
    skill = _choose(project, wanted)
    suites = [suite for suite in project.suites if suite.skill and suite.skill.path == skill.path]
    folder = suites[0].folder if suites else _suite_folder(project, skill)
    for name, text in render("starter", _values(skill)).items():
        path = next((s.path for s in suites if s.tier == Path(name).stem), folder / name)
        if os.path.lexists(path):
            action = "kept "
        else:
            create(path, text)
            action = "wrote"
        click.echo(printable(f"{action} {display_path(path, Path.cwd())}"))
    command = shlex.join(["skilltrial", "run", display_path(skill.folder, Path.cwd()), "--dry-run"])
    click.echo(printable(f"Put your own cases in, then see the plan with:\n  {command}"))


def _choose(project: "Project", wanted: str | None) -> "Skill":
    from skilltrial.api import Problem, ProblemError, display_path, suggest

    here = Path.cwd()
    if project.paths:
        fitting = [s for s in project.skills if project.paths[0] in (s.path, s.folder)]
    elif wanted:
        places = (wanted, project.root / wanted)
        fitting = [
            s for s in project.skills if not {s.name, s.declared_name, s.folder}.isdisjoint(places)
        ]
    else:
        fitting = [s for s in project.skills if here.is_relative_to(s.folder)] or [*project.skills]
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        folders = ", ".join(display_path(skill.folder, here) for skill in fitting[:10])
        raise ProblemError(Problem(f"{len(fitting)} skills fit", remedy=f"Name one: {folders}"))
    cause = f'there is no skill "{wanted}"' if wanted else "there is no skill"
    remedy = suggest(wanted or "", [skill.name for skill in project.skills])
    raise ProblemError(
        Problem(
            f"{cause} under {project.root}", remedy=remedy or "Name a folder that holds a SKILL.md."
        )
    )


def _suite_folder(project: "Project", skill: "Skill") -> Path:
    """Beside skills/ where there is one, so that the suite does not ship with the skill."""
    holder = skill.folder.parent
    if holder.name == "skills" and holder.parent.is_relative_to(project.root):
        inner = holder.parent.relative_to(project.root).parts
        alone = sum(other.name == skill.name for other in project.skills) == 1
        if alone and not any(part.startswith(".") for part in inner):
            return holder.parent / "evals" / skill.name
    return skill.folder / "evals"


def _values(skill: "Skill") -> dict[str, str]:
    from skilltrial.api import printable, shorten

    purpose = printable(" ".join(skill.description.split()) or skill.name)
    request = f"I need help with this: {shorten(purpose, 200)}"
    texts = {"skill": printable(skill.name), "request": request}
    return {key: json.dumps(text, ensure_ascii=False) for key, text in texts.items()}

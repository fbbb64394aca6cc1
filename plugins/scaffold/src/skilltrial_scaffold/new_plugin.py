"""`plugins new`."""

import importlib.util
import re
import shlex
from pathlib import Path

import click

from skilltrial_scaffold.rendering import create_folder, render

# For each kind: the registry's word for it, its entry point, and a use of it.
_KINDS = {
    "harness": ("harness", "harnesses", "harness:Agent", "run --model scripted/demo@{}"),
    "assertion": ("assertion", "assertions", "assertion:MaxWords", "schema"),
    "sandbox": ("sandbox", "sandboxes", "sandbox:Namespaces", "run --sandbox {}"),
    "results-format": (
        "results_format",
        "results_formats",
        "results_format:Format",
        "run --results-format {}",
    ),
    "reporter": ("reporter", "reporters", "reporter:Summary", "run --format {}"),
    "suite-format": ("suite_format", "suite_formats", "suite_format:Questions", "list"),
    "rule": ("hook", "hooks", "rule", "run checks"),
}


@click.command("new")
@click.argument("kind", metavar="KIND")
@click.argument("name")
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
def new(kind: str, name: str, folder: Path | None) -> None:
    """Write an installable plugin that works, with its tests.

    KIND is harness, assertion, sandbox, results-format, reporter, suite-format or rule (Tier 0).
    DIR is skilltrial-NAME by default.
    """
    from skilltrial.api import open_project

    kind = kind.replace("_", "-")
    module = "skilltrial_" + name.replace("-", "_")
    _refuse_bad_arguments(kind, name, module)
    registered_as, group, target, use = _KINDS[kind]
    distribution = module.replace("_", "-")
    folder = folder or Path(f"skilltrial-{name}")
    taken = name in open_project().plugins.names(registered_as)
    values = {
        "name": name,
        "module": module,
        "distribution": distribution,
        "kind": kind.replace("-", " "),
        "group": group,
        "target": target,
        "file": target.partition(":")[0],
        "use": use.format(name),
    }
    files = render("package", values)
    for path, text in render(kind, values).items():
        files[path] = files.get(path, "") + text
    create_folder(folder, files)
    if taken:
        warning = f'an installed {values["kind"]} is also called "{name}"'
        click.echo(f"warning: {warning}. Choose between them with prefer_plugins.", err=True)
    click.echo(
        f"Wrote {distribution} to {folder}. Start from src/{module}/{values['file']}.py.\n"
        "Install it where skilltrial is installed, and test it:\n"
        f"  cd {shlex.quote(str(folder))}\n  pip install -e '.[test]'\n  pytest"
    )


def _refuse_bad_arguments(kind: str, name: str, module: str) -> None:
    from skilltrial.api import Problem, ProblemError, suggest

    if kind not in _KINDS:
        remedy = suggest(kind, _KINDS) or f"Choose one of: {', '.join(_KINDS)}."
        raise ProblemError(Problem(f'unknown kind "{kind}"', remedy=remedy))
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or len(name) > 40:
        remedy = "Use up to 40 lower-case letters, digits and hyphens, starting with a letter."
        raise ProblemError(Problem(f'"{name}" cannot name a plugin', remedy=remedy))
    if (spec := importlib.util.find_spec(module)) and spec.origin:
        remedy = "Choose another name, or uninstall that package."
        raise ProblemError(Problem(f"the package {module} is installed already", remedy=remedy))

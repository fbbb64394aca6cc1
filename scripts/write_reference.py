"""Writes the reference pages that come from the code. A test checks that they are current."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from pydantic import BaseModel

from skilltrial.cli.main import cli
from skilltrial.project.plugins import Plugins
from skilltrial.project.registry import GROUPS
from skilltrial.project.settings import ProviderSettings, Settings

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- The rest is written by scripts/write_reference.py. -->"


def commands(group: click.Group = cli, prefix: str = "") -> Iterator[tuple[str, click.Command]]:
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        assert command
        yield prefix + name, command
        if isinstance(command, click.Group):
            yield from commands(command, f"{prefix}{name} ")


def plugin_options() -> Iterator[tuple[str, str, type[BaseModel]]]:
    plugins = Plugins(Settings())
    for kind in GROUPS:
        for name in plugins.names(kind):
            model = getattr(plugins.registry.load(kind, name), "Options", None)
            if model and model.model_fields:
                yield kind, name, model


def command_line() -> Iterator[str]:
    for name, command in commands():
        context = click.Context(command, info_name=f"skilltrial {name}", terminal_width=110)
        yield f"## {name}\n\n```text\n{command.get_help(context)}\n```\n"


def keys(model: type[BaseModel]) -> Iterator[str]:
    yield "| Key | Default | Meaning |\n|---|---|---|"
    for name, field in model.model_fields.items():
        default: Any = field.get_default(call_default_factory=True)
        plain = isinstance(default, str | int | float | tuple) and default not in ("", ())
        shown = str(list(default) if isinstance(default, tuple) else default)
        shown = shown.lower() if isinstance(default, bool) else shown
        meaning = (field.description or "").replace("|", "\\|")
        yield f"| `{field.alias or name}` | {f'`{shown}`' if plain else ''} | {meaning} |"
    yield ""


def configuration() -> Iterator[str]:
    yield "## Keys\n"
    yield from keys(Settings)
    yield "## `[providers.NAME]`\n"
    yield from keys(ProviderSettings)
    for kind, name, model in plugin_options():
        yield f"## `[plugins.{name}]` ({kind.replace('_', ' ')})\n"
        yield from keys(model)


def pages() -> dict[Path, str]:
    """Each page as it should be: its own opening, then the generated part."""
    parts = {DOCS / "cli.md": command_line(), DOCS / "configuration.md": configuration()}
    return {
        path: "\n".join([path.read_text().partition(MARK)[0] + MARK + "\n", *lines])
        for path, lines in parts.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text)

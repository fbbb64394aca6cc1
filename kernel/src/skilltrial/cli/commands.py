"""Declaring a command that works on a project. Light enough to import for `--help`."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import click

from skilltrial.base.flag import Flag

ROOT = Flag(
    ("--root",), "root", "The project's folder; by default found by climbing.", metavar="DIR"
)
JSON = Flag(("--json",), "json_output", "Print one JSON document and nothing else.", value=True)
CHOOSING = (
    Flag(("--bundle",), "plugin", "Only these bundles.", metavar="GLOB", repeatable=True),
    Flag(("--plugin",), "plugin", repeatable=True, hidden=True),
    Flag(("--skill",), "skill", "Only these skills.", metavar="GLOB", repeatable=True),
    Flag(("--evals",), "evals", "The suite folder or file for the named skill.", metavar="PATH"),
    Flag(("--dialect",), "dialect", "Read suites as this dialect.", metavar="NAME"),
)


class ProjectCommand(click.Command):
    """Turns flags into settings, and adds those that plugins offer through the `flags` hook."""

    flags: Sequence[Flag] = ()

    @functools.cached_property
    def all_flags(self) -> dict[str, Flag]:
        from skilltrial.project.plugins import Plugins
        from skilltrial.project.settings import Settings

        offered = Plugins(Settings()).gather("flags", command=self.name)
        taken = {name for parameter in self.params for name in parameter.opts}
        flags = {}
        for index, flag in enumerate((*self.flags, ROOT, *offered)):
            if taken.isdisjoint(flag.names):
                taken.update(flag.names)
                flags[f"flag_{index}"] = flag
        return flags

    @functools.cached_property
    def _options(self) -> list[click.Parameter]:
        return [
            click.Option(
                [*flag.names, key],
                is_flag=True if flag.value is not None else None,
                multiple=flag.repeatable,
                metavar=flag.metavar,
                help=flag.help,
                hidden=flag.hidden,
            )
            for key, flag in self.all_flags.items()
        ]

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*self._options, *super().get_params(ctx)]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        switches = {n for f in self.all_flags.values() if f.value is not None for n in f.names}
        words = []
        for word in args:
            name, _, value = word.partition("=")
            if name not in switches or value.lower() not in ("true", "false"):
                words.append(word)
            elif value.lower() == "true":
                words.append(name)
            elif f"--no-{name[2:]}" in switches:
                words.append(f"--no-{name[2:]}")
        return super().parse_args(ctx, words)

    def settings_from(self, values: dict[str, Any]) -> dict[str, Any]:
        """Takes the flags' values out of `values`."""
        settings: dict[str, Any] = {}
        for key, flag in self.all_flags.items():
            given = values.pop(key)
            if given in (None, False, ()) or not flag.setting:
                continue
            convert = flag.convert or str
            try:
                texts = () if flag.value is not None else given if flag.repeatable else (given,)
                items: list[Any] = [convert(text) for text in texts] or [flag.value]
            except ValueError as error:
                raise click.BadParameter(str(error), param_hint=flag.names[0]) from None
            if flag.setting != "*":
                listed = flag.repeatable or flag.setting == "paths"
                nested: Any = items if listed else items[0]
                for name in reversed(flag.setting.split(".")):
                    nested = {name: nested}
                items = [nested]
            for item in items:
                _add(settings, item)
        return settings


def _add(settings: dict[str, Any], more: Mapping[str, Any]) -> None:
    for name, value in more.items():
        if isinstance(value, Mapping):
            _add(settings.setdefault(name, {}), value)
        elif isinstance(value, list) and isinstance(settings.get(name), list):
            settings[name] = [*settings[name], *value]
        else:
            settings[name] = value


def project_command(
    name: str,
    flags: Iterable[Flag] = (),
    *,
    paths: bool = True,
    tiers: Sequence[str] = (),
    fixed: Mapping[str, Any] | None = None,
) -> Callable[[Callable[..., int | None]], click.Command]:
    """Makes a command of a function that takes a `Project` and returns an exit code.

    The command gets `--root`, `flags`, and with `paths` the PATH arguments and the flags that
    choose suites. A first argument that is among `tiers` sets the tier, and `fixed` settings beat
    all others. Other click options and arguments on the function are passed to it by name.
    """

    def decorate(function: Callable[..., int | None]) -> click.Command:
        @functools.wraps(function)
        def invoke(**values: Any) -> int | None:
            from skilltrial.project.project import open_project

            settings = command.settings_from(values)
            named = list(values.pop("paths", ()))
            if named and named[0] in tiers:
                settings["tier"] = named.pop(0)
            settings |= fixed or {}
            named += settings.pop("paths", ())
            project = open_project(*named, root=settings.pop("root", None), settings=settings)
            return function(project, **values)

        command = click.command(name, cls=ProjectCommand)(invoke)
        command.flags = (*(CHOOSING if paths else ()), *flags)
        if paths:
            metavar = f"[{'|'.join(tiers)}] [PATH]..." if tiers else "[PATH]..."
            command.params.append(click.Argument(["paths"], nargs=-1, metavar=metavar))
        return command

    return decorate

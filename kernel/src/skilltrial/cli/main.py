"""The `skilltrial` command. It imports a subcommand only to run it or to list it."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn, TextIO

import click

from skilltrial import __version__
from skilltrial.base.problems import Problem, ProblemError, suggest
from skilltrial.project.registry import installed


class _Commands(click.Group):
    """Subcommands from entry points. One named `a.b` becomes `b` in the group `a`."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in installed()["command"] if "." not in name]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in installed()["command"]:
            return None
        command = _load(cmd_name)
        if isinstance(command, click.Group):
            for name in installed()["command"]:
                if name.startswith(f"{cmd_name}."):
                    command.add_command(_load(name), name.partition(".")[2])
        return command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        names = self.list_commands(ctx)
        if args[0] not in names and not args[0].startswith("-") and not ctx.resilient_parsing:
            raise click.UsageError(f'No command "{args[0]}". {suggest(args[0], names)}', ctx)
        return super().resolve_command(ctx, args)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Flags may come before the subcommand, as they can in the tools that this one replaces.
        names = self.list_commands(ctx)
        at = next((index for index, word in enumerate(args) if word in names), 0)
        if at and args[0].startswith("-") and args[0] not in ("-h", "--help", "--version"):
            args = [args[at], *args[:at], *args[at + 1 :]]
        return super().parse_args(ctx, args)


def _load(name: str) -> click.Command:
    entries = installed()["command"][name]
    try:
        if len({entry.value for entry in entries}) == 1:
            command = entries[0].load()
        else:
            from skilltrial.project.project import open_project

            command = open_project().plugins.registry.load("command", name)
        if isinstance(command, click.Command):
            return command
        fault = "it is not a click command"
    except (Exception, SystemExit) as error:
        fault = f"{type(error).__name__}: {error}"

    def refuse(arguments: tuple[str, ...]) -> None:
        raise ProblemError(f'the command "{name}" failed to load ({fault})')

    return click.Command(
        name,
        {"ignore_unknown_options": True},
        refuse,
        [click.Argument(["arguments"], nargs=-1)],
        help="This plugin failed to load.",
    )


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="skilltrial")
def cli() -> None:
    """Test coding-agent skills: is a skill well formed, is it picked up, and does it help?

    Start with `skilltrial demo`, which needs no key.
    """


class _Pipe(io.FileIO):
    """A reader that leaves early, such as `head`, must not change the exit code."""

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def _forgiving(stream: TextIO) -> TextIO:
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.reconfigure(errors="backslashreplace")
    if stream not in (sys.__stdout__, sys.__stderr__) or stream.isatty():
        return stream
    pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=True)


def main(arguments: list[str] | None = None) -> NoReturn:
    if arguments is None and sys.getfilesystemencoding() != "utf-8" and "utf8" not in sys._xoptions:
        # Suites name files in UTF-8, whatever the locale.
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    # Imports and discovery make many objects and little garbage.
    gc.set_threshold(50_000)
    sys.stdout, sys.stderr = _forgiving(sys.stdout), _forgiving(sys.stderr)
    try:
        code = cli.main(arguments, "skilltrial", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        code = error.exit_code
        _answer_in_json([Problem(error.format_message())], code)
    except ProblemError as error:
        _complain(error)
        code = 2
    except (click.Abort, KeyboardInterrupt):
        code = 130
    except OSError as error:
        click.echo(f"error: {error}", err=True)
        code = 3
    # The process is about to end, so there is no need to collect what it built.
    gc.freeze()
    sys.exit(code if isinstance(code, int) else 0)


def _complain(error: ProblemError) -> None:
    from skilltrial.base.plain_text import printable

    for problem in error.problems:
        click.echo(printable(f"error: {problem.describe()}"), err=True)
    _answer_in_json(error.problems, 2)


def _answer_in_json(problems: Sequence[Problem], code: int) -> None:
    if "--json" in sys.argv or os.environ.get("SKILLTRIAL_JSON_OUTPUT"):
        from skilltrial.cli.output import print_json, problem_data

        print_json({"problems": [problem_data(p) for p in problems], "exit_code": code})

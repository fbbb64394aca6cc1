"""What a program may rely on can grow, and can never shrink.

After adding to it, record the additions: `python -m tests.kernel.test_public_surface`.
"""

import dataclasses
import inspect
from pathlib import Path

import click
from pydantic import BaseModel

from scripts import write_reference
from skilltrial import api, testing
from skilltrial.contracts.hooks import Hooks
from skilltrial.project.registry import GROUPS, installed

RECORD = Path(__file__).with_name("public_surface.txt")


def callable_surface(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name not in ("self", "cls"):
            at = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{place}: "
            optional = "" if parameter.default is parameter.empty else "="
            yield f"{name}({at}{parameter.name}{optional})"


def class_surface(name, cls):
    yield name
    if issubclass(cls, BaseModel):
        yield from (f"{name}.{field}" for field in cls.model_fields)
    elif dataclasses.is_dataclass(cls):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(cls))
    for owner in (c for c in cls.__mro__ if c.__module__.startswith("skilltrial")):
        for key, value in {**getattr(owner, "__annotations__", {}), **vars(owner)}.items():
            if not key.startswith(("_", "model_", "test_")):
                yield from member_surface(f"{name}.{key}", getattr(value, "__func__", value))


def member_surface(name, value):
    if inspect.isfunction(value):
        yield from callable_surface(name, value)
    elif inspect.isclass(value) and name.count(".") == 1:
        yield from class_surface(name, value)
    else:
        yield name


def surface():
    for label, module in (("api", api), ("testing", testing)):
        for name in module.__all__:
            yield from member_surface(f"{label}.{name}", getattr(module, name))
    for name, hook in vars(Hooks).items():
        if not name.startswith("_"):
            yield from callable_surface(f"hook {name}", hook)
    for name, command in write_reference.commands():
        yield f"command {name}"
        options = (
            p for p in command.get_params(click.Context(command)) if isinstance(p, click.Option)
        )
        yield from (
            f"command {name} {flag}" for o in options for flag in (*o.opts, *o.secondary_opts)
        )
    for kind, name, model in write_reference.plugin_options():
        yield from (f"option {kind}:{name} {field}" for field in model.model_fields)
    for kind, names in installed().items():
        yield from (f"entry point {GROUPS[kind]} {name}" for name in names)


def test_nothing_public_was_removed_or_renamed():
    assert sorted(set(RECORD.read_text().splitlines()) - set(surface())) == []


def test_all_that_is_public_is_recorded():
    assert sorted(set(surface()) - set(RECORD.read_text().splitlines())) == []


def test_the_generated_reference_pages_are_current():
    for path, text in write_reference.pages().items():
        assert path.read_text() == text, "run scripts/write_reference.py"


def test_the_shell_completes_commands_and_flags(scratch):
    def complete(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(len(line.split()) - 1)}
        return scratch.run(env={"_SKILLTRIAL_COMPLETE": "bash_complete", **words}).stdout.split()

    assert complete("skilltrial doc") == ["plain,doctor"]
    assert complete("skilltrial run --no-sand") == ["plain,--no-sandbox"]


if __name__ == "__main__":
    recorded = RECORD.read_text().splitlines() if RECORD.exists() else []
    RECORD.write_text("".join(f"{line}\n" for line in sorted({*recorded, *surface()})))

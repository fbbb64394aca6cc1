"""What a program may rely on can grow, and can never shrink.

The record follows attributes and return types, so it holds all that a program can reach.
After adding to it, record the additions: `python -m tests.kernel.test_public_surface`.
"""

import ast
import inspect
import re
import sys
import textwrap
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


def members(cls):
    """Each public member of a class: its name, its value, and text that names its type."""
    for owner in (c for c in cls.__mro__ if c.__module__.startswith("skilltrial")):
        declared = getattr(owner, "__annotations__", {})
        found = {key: (None, source) for key, source in assigned_in_init(owner)}
        found |= {key: (None, str(annotation)) for key, annotation in declared.items()}
        for key, value in list(vars(owner).items()):
            value = getattr(value, "__func__", value)
            getter = getattr(value, "fget", None) or getattr(value, "func", value)
            found[key] = (value, f"{declared.get(key, '')} {returned_by(getter)}")
        for key, (value, kind) in found.items():
            if not key.startswith(("_", "model_", "test_")):
                yield key, value, kind


def returned_by(function):
    return str(function.__annotations__.get("return", "")) if inspect.isfunction(function) else ""


def assigned_in_init(cls):
    init = vars(cls).get("__init__")
    if not inspect.isfunction(init) or not Path(init.__code__.co_filename).is_file():
        return
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(init)))):
        if isinstance(node, ast.Assign | ast.AnnAssign):
            targets = " ".join(map(ast.unparse, getattr(node, "targets", None) or [node.target]))
            source = getattr(node, "annotation", None) or getattr(node.value, "func", node.value)
            kind = str(init.__annotations__.get(ast.unparse(source), ast.unparse(source)))
            yield from ((key, kind) for key in re.findall(r"\bself\.(\w+)", targets))


def class_surface(name, cls):
    yield name
    if issubclass(cls, BaseModel):
        yield from (f"{name}.{field}" for field in cls.model_fields)
    for key, value, _ in members(cls):
        yield from member_surface(f"{name}.{key}", value)


def member_surface(name, value):
    if inspect.isfunction(value):
        yield from callable_surface(name, value)
    elif inspect.isclass(value) and name.count(".") == 1:
        yield from class_surface(name, value)
    elif inspect.ismodule(value):
        yield name
        for key, inner in vars(value).items():
            if getattr(inner, "__module__", None) == value.__name__ and not key.startswith("_"):
                yield from member_surface(f"{name}.{key}", inner)
    else:
        yield name


def reached_from(exported):
    """The kernel's classes that are not exported, but that an attribute or a return value has."""
    modules = (m for name, m in list(sys.modules.items()) if name.startswith("skilltrial."))
    classes = {
        value.__name__: value
        for module in modules
        for value in list(vars(module).values())
        if inspect.isclass(value) and value.__module__ == module.__name__
    }
    seen, pending = {}, list(exported)
    while pending:
        value = pending.pop()
        kinds = [kind for *_, kind in members(value)] if inspect.isclass(value) else []
        for name in re.findall(r"\w+", " ".join([*kinds, returned_by(value)])):
            if name in classes and name not in seen and classes[name] not in exported:
                seen[name] = classes[name]
                pending.append(classes[name])
    return seen


def surface():
    exported = {
        f"{label}.{name}": getattr(module, name)
        for label, module in (("api", api), ("testing", testing))
        for name in module.__all__
    }
    reached = {f"reached.{n}": cls for n, cls in reached_from(list(exported.values())).items()}
    for name, value in (exported | reached).items():
        yield from member_surface(name, value)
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

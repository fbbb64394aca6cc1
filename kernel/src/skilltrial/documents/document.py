"""A parsed document that knows the line of each of its values."""

import functools
import typing
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from skilltrial.base.problems import Problem, ProblemError, Severity, display_path, suggest
from skilltrial.documents.fixtures import find_fixture

MAX_DEPTH = 100
MAX_VALUES = 1_000_000

Keys = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)


@dataclass(frozen=True)
class Document:
    """Plain data from a file. A value's place is its `Keys`, such as `("evals", 0, "prompt")`."""

    path: Path | None
    data: Any
    lines: Mapping[Keys, int] = field(default_factory=dict)
    warnings: tuple[Problem, ...] = ()

    def line(self, at: Keys = ()) -> int | None:
        """The line of a value, or of the nearest value that encloses it."""
        found: Keys = ()
        for key in at:
            if (*found, key) in self.lines:
                found = (*found, key)
        return self.lines.get(found, 1 if self.path else None)

    def problem(
        self, at: Keys, message: str, remedy: str = "", severity: Severity = "error", rule: str = ""
    ) -> Problem:
        """A problem placed at a value."""
        return Problem(message, self.path, self.line(at), remedy, severity, rule)

    def validate(self, model: type[Model], value: Any, at: Keys = ()) -> Model:
        """`value`, found at `at`, as a model. Raises ProblemError with every fault placed."""
        try:
            return model.model_validate(value)
        except ValidationError as error:
            faults = (self._explain(fault, model, at) for fault in error.errors(include_url=False))
            raise ProblemError(*dict.fromkeys(faults)) from None

    def misspellings(
        self, at: Keys, keys: Iterable[str], known: frozenset[str], rule: str = "suite-unknown-key"
    ) -> list[Problem]:
        """A warning for each of a mapping's keys that is not known, but nearly is."""
        return [
            self.problem((*at, key), f'unknown key "{key}"', near, "warning", rule)
            for key in keys
            if key not in known and (near := _near(key, known))
        ]

    def fixture(
        self, at: Keys, entry: str, bases: Sequence[Path], root: Path
    ) -> tuple[Path | None, list[Problem]]:
        """The file or folder that `entry` names in the first of `bases` that has it, and findings.

        If there is none, the one finding says so. Raises ProblemError if the entry leads out of
        its base, is a link to outside both that and `root`, or holds this document.
        """
        try:
            found = find_fixture(entry, bases, root, self.path)
        except ValueError as error:
            raise ProblemError(self.problem(at, str(error))) from None
        if not found:
            places = ", ".join(dict.fromkeys(f"{display_path(base, root)}/" for base in bases))
            cause, remedy = f'the fixture "{entry}" is missing', f"Add it under one of: {places}"
            return None, [self.problem(at, cause, remedy, rule="suite-fixture-missing")]
        if len(found) == 1:
            return found[0], []
        used, other = (display_path(path, root) for path in found[:2])
        cause = f'the fixture "{entry}" is taken from {used}, but {other} fits too'
        return found[0], [self.problem(at, cause, "Rename one.", "warning", "suite-fixture-twice")]

    def _explain(self, fault: Any, model: type[BaseModel], at: Keys) -> Problem:
        keys = (*at, *fault["loc"])
        name = next((key for key in reversed(keys) if isinstance(key, str)), "the document")
        if fault["type"] == "missing":
            holder = fault["input"] if isinstance(fault["input"], dict) else {}
            near = suggest(name, map(str, holder), cutoff=0.75).removeprefix("Did you mean ")
            remedy = f'Is {near[:-1]} meant to be "{name}"?' if near else "Add it."
            return self.problem(keys, f'"{name}" is missing', remedy)
        if fault["type"] == "extra_forbidden":
            remedy = suggest(name, _keys_at(model, fault["loc"][:-1])) or "Remove it."
            return self.problem(keys, f'unknown key "{name}"', remedy)
        if fault["type"] == "value_error":
            cause = fault["msg"].removeprefix("Value error, ")
            return self.problem(keys, f'"{name}": {cause}' if fault["loc"] else cause)
        wanted = _WANTED.get(fault["type"]) or fault["msg"].removeprefix("Input should be ")
        found = _describe(fault["input"])
        return self.problem(keys, f'"{name}" cannot be {found}', f"Expected: {wanted}.")


@functools.lru_cache(maxsize=1024)
def _near(key: str, known: frozenset[str]) -> str:
    if key.startswith(("_", "$", "x-")) or len(key) > 100:
        return ""
    # In a short key, two swapped letters leave too little in common for the usual measure.
    swapped = [name for name in known if sorted(name) == sorted(key.lower())]
    return suggest(key.lower(), known, cutoff=0.8) or suggest(key.lower(), swapped, cutoff=0.5)


_WANTED = {
    **dict.fromkeys(("model_type", "dict_type", "model_attributes_type"), "a mapping"),
    **dict.fromkeys(("list_type", "tuple_type"), "a list"),
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), "a whole number"),
    **dict.fromkeys(("bool_parsing", "bool_type"), "true or false"),
    **dict.fromkeys(("string_too_short", "too_short"), "a value that is not empty"),
    "string_type": "text",
    "float_parsing": "a number",
}


def _describe(value: Any) -> str:
    if value is None or value in ("", [], {}):
        return "empty"
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    return f'"{str(value)[:60]}"'


def _keys_at(model: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    models = [model]
    for key in location:
        fields = [f for m in models for name, f in m.model_fields.items() if key in (name, f.alias)]
        models = [inner for f in fields for inner in _models_in(f.annotation)] or models
    return [f.alias or name for m in models for name, f in m.model_fields.items()]


def _models_in(annotation: Any) -> Iterable[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def repeated_key(path: Path | None, line: int, key: str) -> Problem:
    message = f'the key "{key}" appears twice, and only the last counts'
    return Problem(message, path, line, "Remove one.", "error", "document-repeated-key")


def too_deep(path: Path | None, line: int) -> ProblemError:
    message = f"values are nested past the limit of {MAX_DEPTH} levels"
    return ProblemError(Problem(message, path, line, "Flatten them."))

"""A parsed document that knows the line of each of its values."""

import typing
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from skilltrial.problems import Problem, ProblemError, Severity, suggest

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
    return Problem(message, path, line, "Remove one.", "warning", "document-repeated-key")


def too_deep(path: Path | None, line: int) -> ProblemError:
    message = f"values are nested past the limit of {MAX_DEPTH} levels"
    return ProblemError(Problem(message, path, line, "Flatten them."))

"""The base of all plain data."""

from typing import TypeVar

from pydantic import BaseModel, ConfigDict

Model = TypeVar("Model", bound=BaseModel)

_FIELD_SETS: dict[frozenset[str], set[str]] = {}


class Data(BaseModel):
    """Immutable, strict about unknown keys, and able to travel as JSON."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def compact(value: Model) -> Model:
    """Shrinks a frozen model that a sweep keeps for each trial, by about half.

    pydantic gives every instance its own set of field names. Frozen ones can share them.
    """
    names = frozenset(value.model_fields_set)
    shared = _FIELD_SETS.setdefault(names, value.model_fields_set)
    object.__setattr__(value, "__pydantic_fields_set__", shared)
    for field in value.__dict__.values():
        for item in field if isinstance(field, tuple) else (field,):
            if hasattr(item, "__pydantic_fields_set__"):
                compact(item)
    return value

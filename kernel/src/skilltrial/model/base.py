"""The base of all plain data."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict

Model = TypeVar("Model", bound=BaseModel)

_FIELD_SETS: dict[frozenset[str], set[str]] = {}


class Data(BaseModel):
    """Immutable, strict about unknown keys, and able to travel as JSON."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def compact(value: Model) -> Model:
    """Shrinks a frozen model that a sweep keeps for each trial, and all in it, by about half."""
    for field in value.__dict__.values():
        several = field.values() if isinstance(field, dict) else field
        for item in several if isinstance(field, tuple | dict) else (field,):
            if hasattr(item, "__pydantic_fields_set__"):
                compact(item)
    return _sharing_field_names(value)


def compact_copy(value: Model, **changes: Any) -> Model:
    """A copy with some fields changed, which are not validated."""
    return _sharing_field_names(value.model_copy(update=changes))


def _sharing_field_names(value: Model) -> Model:
    """pydantic gives every instance its own set of field names. Frozen ones can share them."""
    shared = _FIELD_SETS.setdefault(frozenset(value.model_fields_set), value.model_fields_set)
    object.__setattr__(value, "__pydantic_fields_set__", shared)
    return value

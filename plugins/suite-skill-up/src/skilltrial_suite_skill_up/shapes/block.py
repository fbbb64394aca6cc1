"""The base of every mapping in skill-up's files."""

from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from skilltrial.api import Keys, Text, as_text, suggest

Filled = Annotated[Text, Field(min_length=1)]
Strings = dict[str, Annotated[str, BeforeValidator(lambda v: "" if v is None else as_text(v))]]
# No field can be named `kwargs`: mypy's pydantic plugin takes that name for itself.
Kwargs = Annotated[Strings, Field(alias="kwargs")]


class Stray(NamedTuple):
    """An unknown key, with its value and the known key that it resembles."""

    at: Keys
    value: Any
    suggestion: str


class Block(BaseModel):
    """An empty value is an absent one, as skill-up's importer writes every key.

    Unknown keys are kept for `strays`: skill-up dropped them in silence until 0.15.
    """

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value is not None and value != ""}

    def strays(self, at: Keys = ()) -> Iterator[Stray]:
        fields = type(self).model_fields
        known = [field.alias or name for name, field in fields.items()]
        for key, given in (self.model_extra or {}).items():
            if not key.startswith(("_", "$", "x-")):
                yield Stray((*at, key), given, suggest(key, known, cutoff=0.75))
        for name in fields:
            value = getattr(self, name)
            if isinstance(value, Block):
                yield from value.strays((*at, name))
            elif isinstance(value, list | tuple):
                for index, item in enumerate(value):
                    if isinstance(item, Block):
                        yield from item.strays((*at, name, index))

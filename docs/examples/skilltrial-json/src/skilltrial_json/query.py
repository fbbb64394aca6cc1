"""`json_query`."""

import json
from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError, JMESPathTypeError
from pydantic import Field, field_validator

from skilltrial.api import GradingContext, Verdict, shorten
from skilltrial_json.source import JsonAssertion


class JsonQuery(JsonAssertion):
    """A JMESPath query on the JSON gives a certain value."""

    query: str = Field(description="A JMESPath expression.")
    equals: Any = Field(description="What it must give.")

    @field_validator("query")
    @classmethod
    def _compiles(cls, query: str) -> str:
        try:
            jmespath.compile(query)
        except JMESPathError as error:
            raise ValueError(f"invalid JMESPath: {' '.join(str(error).split())}") from None
        return query

    def describe(self) -> str:
        return f"{self.query} of {self.subject} is {json.dumps(self.equals)}"

    def check_value(self, value: Any, context: GradingContext) -> Verdict:
        try:
            found = jmespath.search(self.query, value)
        except (JMESPathTypeError, TypeError) as error:
            return Verdict(False, shorten(f"the JSON has another shape: {error}", 300), final=True)
        # JMESPath gives null for a key that is not there, so a misspelt query would pass negated.
        if found is None and self.equals is not None:
            return Verdict(False, "it is null, or is not there", final=True)
        return Verdict(_same(found, self.equals), shorten(f"it is {json.dumps(found)}", 300))


def _same(one: Any, other: Any) -> bool:
    """Equality as JSON has it: 1 is 1.0, but it is not true."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_same, one, other))
    return isinstance(one, bool) == isinstance(other, bool) and bool(one == other)

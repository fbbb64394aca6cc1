"""`json_schema`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jsonschema import SchemaError, validators
from jsonschema.exceptions import best_match
from pydantic import Field, field_validator
from referencing import Registry

from skilltrial.api import GradingContext, Verdict, parse_json, parse_yaml, shorten
from skilltrial_json.source import JsonAssertion


class JsonSchema(JsonAssertion):
    """The JSON fits a JSON Schema."""

    schema_: dict[str, Any] | str = Field(
        alias="schema", min_length=1, description="The schema, or a file of the suite with it."
    )

    @field_validator("schema_")
    @classmethod
    def _is_a_schema(cls, schema: Any) -> Any:
        if isinstance(schema, dict):
            _validator(schema)
        return schema

    def describe(self) -> str:
        named = self.schema_ if isinstance(self.schema_, str) else "the schema"
        return f"{self.subject} fits {named}"

    def resources(self) -> Sequence[str]:
        return [self.schema_] if isinstance(self.schema_, str) else []

    def check_value(self, value: Any, context: GradingContext) -> Verdict:
        schema = self.schema_
        if isinstance(schema, str):
            parse = parse_json if schema.endswith(".json") else parse_yaml
            schema = parse(context.resource(schema).decode("utf-8-sig"), Path(schema)).data
        # A faulty schema file raises, which makes the trial an error and not the skill's failure.
        if fault := best_match(_validator(schema).iter_errors(value)):
            return Verdict(False, shorten(f"{fault.json_path}: {fault.message}", 300))
        return Verdict(True, f"{self.subject} is valid")


def _validator(schema: Any) -> Any:
    kind = validators.validator_for(schema)
    try:
        kind.check_schema(schema)
    except SchemaError as error:
        raise ValueError(f"invalid JSON Schema at {error.json_path}: {error.message}") from None
    # With a registry of its own, jsonschema fetches no remote reference.
    return kind(schema, registry=Registry())

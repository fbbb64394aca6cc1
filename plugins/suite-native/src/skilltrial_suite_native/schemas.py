"""JSON Schemas of the native dialect, with every installed assertion type."""

from typing import Any

from pydantic.json_schema import models_json_schema

from skilltrial.api import ProblemError, Project, Settings
from skilltrial_suite_native import authored
from skilltrial_suite_native.extensions import SUITE_SETTINGS

Schema = dict[str, Any]

_TEXT: Schema = {"type": "string"}
_CHECK: Schema = {"$ref": "#/$defs/Check"}
_SHORTHANDS = ("Copy", "Install", "Turn")


def suite_schemas(project: Project) -> dict[str, Schema]:
    parts = (authored.Header, authored.Eval, authored.Trigger, authored.Copy, authored.Write)
    definitions = models_json_schema([(part, "validation") for part in parts])[1]["$defs"]
    for definition in definitions.values():
        _loosen(definition)
    for name in _SHORTHANDS:
        definitions[name] = {"anyOf": [_TEXT, definitions[name]]}
    header, trigger = definitions.pop("Header"), definitions.pop("Trigger")
    known = Settings.model_json_schema()["properties"]
    settings = {"properties": {key: known[key] for key in sorted(SUITE_SETTINGS)}}
    _loosen(settings)
    header["properties"]["settings"] |= {**settings, "additionalProperties": False}
    case = definitions["Eval"]
    case["properties"]["id"]["type"] = ["string", "number"]
    case["properties"]["allowed_tools"]["anyOf"].append(_TEXT)
    case["properties"]["files"]["items"] = {
        "anyOf": [{"$ref": "#/$defs/Copy"}, {"$ref": "#/$defs/Write"}]
    }
    for holder in (header, case, trigger):
        holder["additionalProperties"] = True
    definitions |= _checks(project)
    installs = {"Install": definitions["Install"]}
    return {
        "evals": _file("evals", header, {"$ref": "#/$defs/Eval"}, definitions),
        "triggers": _file("triggers", header, trigger, installs),
    }


def _file(key: str, header: Schema, case: Schema, definitions: Schema) -> Schema:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **header,
        "title": f"skilltrial {key}",
        "properties": {**header["properties"], key: {"type": "array", "items": case}},
        "required": [key],
        "$defs": definitions,
    }


def _loosen(definition: Schema) -> None:
    """Adds what the models accept before validation: a lone text for a list, a number for text."""
    for field in definition.get("properties", {}).values():
        if field.pop("checks", False):
            field["items"] = _CHECK
        if field.get("type") == "array" and field.get("items") in (_TEXT, _CHECK, {}):
            field["type"] = ["array", "string"]
        if field.get("additionalProperties") == _TEXT:
            field["additionalProperties"] = {"type": ["string", "number", "boolean"]}


def _checks(project: Project) -> Schema:
    definitions: Schema = {}
    names, branches = [], []
    for name in project.plugins.names("assertion"):
        try:
            model = project.plugins.assertion(name)
        except ProblemError:
            continue
        schema = model.model_json_schema(ref_template=f"#/$defs/{name}.{{model}}")
        definitions |= {f"{name}.{key}": value for key, value in schema.pop("$defs", {}).items()}
        schema.pop("additionalProperties", None)
        _loosen(schema)
        names.append(name)
        chosen = {"properties": {"type": {"const": name}}, "required": ["type"]}
        branches.append({"if": chosen, "then": schema})
    typed: Schema = {
        "type": "object",
        "properties": {"type": {"enum": names}, "negate": {"type": "boolean"}, "label": _TEXT},
        "anyOf": [{"required": ["type"]}, {"required": ["text"]}],
        **({"allOf": branches} if branches else {}),
    }
    statement = {**_TEXT, "minLength": 1, "description": "A statement for the judge."}
    return {**definitions, "Check": {"anyOf": [statement, typed]}}

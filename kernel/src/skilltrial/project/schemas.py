"""JSON Schemas of the files that users write and keep, for editors."""

import contextlib
from typing import Any

from pydantic import Field, create_model

from skilltrial.base.problems import ProblemError
from skilltrial.project.project import Project
from skilltrial.project.registry import GROUPS
from skilltrial.project.settings import SINGULARS, Settings
from skilltrial.results.model import ResultsFile

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def all_schemas(project: Project) -> dict[str, dict[str, Any]]:
    schemas: dict[str, dict[str, Any]] = {}
    for name in project.plugins.names("suite_format"):
        with contextlib.suppress(ProblemError):
            schemas |= project.plugins.get("suite_format", name).schemas(project)
    schemas |= {"config": _config(project), "results": ResultsFile.model_json_schema()}
    return {name: _DIALECT | schema for name, schema in schemas.items()}


def _config(project: Project) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for kind in GROUPS:
        for name in project.plugins.names(kind):
            with contextlib.suppress(ProblemError):
                options = getattr(project.plugins.registry.load(kind, name), "Options", None)
                if options and options.model_fields:
                    tables[f"{kind}:{name}"] = options
                    tables.setdefault(name, options)
    fields: dict[str, Any] = {
        f"table_{n}": (model, Field(None, alias=name))
        for n, (name, model) in enumerate(tables.items())
    }
    plugins = (create_model("PluginTables", **fields), Field(None, description="Plugins' options."))
    config: Any = create_model("Config", __base__=Settings, plugins=plugins)
    schema: dict[str, Any] = config.model_json_schema()
    keys = schema["properties"]
    del keys["api_key"]
    for key in keys.values():
        if key.get("items") == {"type": "string"}:
            key["type"] = ["array", "string"]
    keys |= {singular: keys[plural] for singular, plural in SINGULARS.items()}
    return schema

"""`.evolve.*` and the `EVOLVE_*` variables, as our settings."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skilltrial.api import (
    DOCUMENT_SUFFIXES,
    Document,
    ForeignConfig,
    Keys,
    Problem,
    ProblemError,
    as_text,
    read_document,
)

CONFIG_NAMES = tuple(f".evolve{suffix}" for suffix in DOCUMENT_SUFFIXES)

_CHECKS = ("license", "description_pattern", "max_skill_lines", "marketplace", "plugin_manifests")
_SETTINGS = {
    **{key: key for key in ("models", "harnesses", "results_format", "max_turns", "baseline")},
    "judge_model": "judge_model",
    **{f"checks.{key}": f"plugins.checks.{key}" for key in _CHECKS},
    "stale_results": "plugins.evaluation.stale_results",
    **{f"report.{key}": f"plugins.evaluation.{key}" for key in ("junit", "cobertura", "strict")},
    "report.thresholds.triggers_min_pass_rate": "plugins.evaluation.min_triggers_pass_rate",
    "report.thresholds.evals_min_pass_rate": "plugins.evaluation.min_evals_pass_rate",
    "report.thresholds.models": "plugins.evaluation.models",
    "report.thresholds.maturity": "plugins.evaluation.maturity",
}
_LISTS = ("models", "harnesses", "plugin_manifests", "maturity")
_NOT_HONOURED = {
    "sandbox.enabled": ("false", "agents run in a sandbox all the same", "Use --no-sandbox."),
    "remote.default": ("true", "trials run on this machine", "Use --executor for a cluster."),
    "checks.signals": ("true", "no advisory scores are computed", "Remove it."),
    "telemetry.dir": (None, "no telemetry is written", "The run folder holds a JSON log."),
}
_IGNORED = (
    *("version", "layout", "cache_dir", "providers", "remote.url", "sandbox.protected_roots"),
    *("default_models", "checks.require_codex_manifest", "checks.forbid_hooks"),
    *("checks.ideal_skill_lines", "report.thresholds.cases_min_pass_rate"),
)
_KNOWN = (*_SETTINGS, *_NOT_HONOURED, *_IGNORED)
_TABLES = {key.rpartition(".")[0] for key in _KNOWN}

Found = dict[str, tuple[Any, Keys]]


def read_evolve_config(root: Path, environment: Mapping[str, str]) -> ForeignConfig | None:
    paths = [root / name for name in CONFIG_NAMES if os.path.isfile(root / name)]
    if len(paths) > 1:
        cause = f"the project has both {paths[0].name} and {paths[1].name}"
        raise ProblemError(Problem(cause, paths[1], 1, "Keep one."))
    document = read_document(paths[0]) if paths else Document(None, {})
    warnings = list(document.warnings)
    found = _flatten(document, document.data, (), warnings) | _variables(environment)
    if not (paths or found):
        return None
    data: dict[str, Any] = {"plugins": {"checks": {"house_rules": True}}} if paths else {}
    lines: dict[Keys, int] = {}
    for key, (value, at) in found.items():
        if key in _NOT_HONOURED:
            trigger, cause, remedy = _NOT_HONOURED[key]
            if (value and not trigger) or str(as_text(value)).lower() == trigger:
                message = f'"{key}" has no effect: {cause}'
                warnings.append(document.problem(at, message, remedy, "warning", "config-ignored"))
        elif key == "providers" or (key in _SETTINGS and (key, value) != ("max_turns", 0)):
            place = tuple(_SETTINGS.get(key, key).split("."))
            table = data
            for depth, name in enumerate(place, 1):
                lines.setdefault(place[:depth], document.line(at) or 1)
                table = table.setdefault(name, {}) if depth < len(place) else table
            table[place[-1]] = _providers(document, at, value) if key == "providers" else value
    return ForeignConfig(Document(document.path, data, lines), tuple(warnings))


def _flatten(document: Document, table: Any, at: Keys, warnings: list[Problem]) -> Found:
    """The values by their dotted keys, in lower case."""
    prefix = "".join(f"{key}." for key in at).lower()
    known = frozenset(
        k.removeprefix(prefix).partition(".")[0] for k in _KNOWN if k.startswith(prefix)
    )
    found: Found = {}
    for key, value in _mapping(document, at, table).items():
        dotted = prefix + key.lower()
        if dotted in _TABLES:
            found |= _flatten(document, value, (*at, key), warnings)
        elif dotted not in _KNOWN:
            warnings += document.misspellings(at, [key], known, rule="config-unknown-key")
        elif value not in (None, ""):
            split = isinstance(value, str) and dotted.endswith(_LISTS)
            found[dotted] = (value.split() if split else value, (*at, key))
    return found


def _mapping(document: Document, at: Keys, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict | None):
        name = f'"{at[-1]}"' if at else "the config"
        raise ProblemError(document.problem(at, f"{name} is not a mapping", "Write keys under it."))
    return value or {}


def _variables(environment: Mapping[str, str]) -> Found:
    found: Found = {}
    for key in (*_SETTINGS, *_NOT_HONOURED):
        if value := environment.get("EVOLVE_" + key.upper().replace(".", "_")):
            found[key] = (value.split() if key.endswith(_LISTS) else value, ())
    return found


def _providers(document: Document, at: Keys, providers: Any) -> dict[str, Any]:
    converted = {}
    for name, provider in _mapping(document, at, providers).items():
        table = {k.lower(): v for k, v in _mapping(document, (*at, name), provider).items()}
        models, place = table.get("models"), (*at, name, "models")
        if not isinstance(models, list | None):
            raise ProblemError(document.problem(place, '"models" is not a list', "Write a list."))
        if models:
            listed = [_model(document, (*place, i), name, m) for i, m in enumerate(models)]
            converted[name.lower()] = {"models": listed, "replace_models": True}
    return converted


def _model(document: Document, at: Keys, provider: str, entry: Any) -> dict[str, Any]:
    values = {k.lower(): v for k, v in _mapping(document, at, entry).items() if v is not None}
    if not isinstance(as_text(values.get("id")), str):
        raise ProblemError(document.problem(at, 'this model has no "id"', "Add it."))
    bare = as_text(values["id"]).removeprefix(f"{provider}/")
    supported = _mapping(document, (*at, "supported"), values.get("supported"))
    preferred = values.get("preferred")
    first = {preferred: supported.get(preferred, bare)} if isinstance(preferred, str) else {}
    return {
        "id": bare,
        "name": as_text(values.get("name") or values.get("display") or bare),
        **{key: values[key] for key in ("input_per_mtok", "output_per_mtok") if key in values},
        "harnesses": {key: as_text(value) for key, value in (first | supported).items()},
    }

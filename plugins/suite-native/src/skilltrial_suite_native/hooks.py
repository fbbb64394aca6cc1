"""evolve's config and layouts, and the flag spellings of evolve and skill-creator."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from skilltrial.api import (
    Bundle,
    Defaults,
    Flag,
    ForeignConfig,
    ProblemError,
    Project,
    Skill,
    hook,
)
from skilltrial_suite_native.evolve_config import CONFIG_NAMES, read_evolve_config

_MANIFEST = ".claude-plugin/plugin.json"
# A command's own flag of the same name comes first.
_GLOBAL = (
    Flag(("--layout",), "", hidden=True),
    Flag(("-v", "--verbose"), "", value=True, hidden=True),
    Flag(("--telemetry-dir",), "", hidden=True),
    Flag(("--json",), "", value=True, hidden=True),
    Flag(("--results-format",), "results_format", hidden=True),
)
_CHOOSING = (
    Flag(("--plugins",), "plugin", repeatable=True, hidden=True),
    Flag(("--skills",), "skill", repeatable=True, hidden=True),
)
_RUN = (
    Flag(("--models",), "models", repeatable=True, hidden=True),
    Flag(("--harnesses",), "harnesses", repeatable=True, hidden=True),
    Flag(("--local",), "", value=True, hidden=True),
    Flag(("--eval-set",), "evals", hidden=True),
    Flag(("--skill-path",), "paths", repeatable=True, hidden=True),
    Flag(("--num-workers",), "jobs", hidden=True),
    Flag(("--runs-per-query",), "runs", hidden=True),
)


@hook
def defaults() -> Defaults:
    return Defaults(root_markers=(*CONFIG_NAMES, ".claude-plugin/marketplace.json", _MANIFEST))


@hook
def flags(command: str) -> tuple[Flag, ...]:
    if command == "run":
        return (*_GLOBAL, *_CHOOSING, *_RUN)
    if command in ("list", "validate", "report"):
        return (*_GLOBAL, *_CHOOSING)
    return _GLOBAL if command in ("view", "models", "doctor") else ()


@hook
def read_config(root: Path, environment: Mapping[str, str]) -> ForeignConfig | None:
    return read_evolve_config(root, environment)


@hook
def group_skill(skill: Skill, project: Project) -> Bundle | None:
    """A bundle under `plugins/` is known by its folder, and any other by its manifest's name."""
    bundle = project.index.group_by_folder(skill)
    name = _manifest_name(bundle.folder, project)
    return replace(bundle, name=name) if name else bundle


@functools.lru_cache(maxsize=1)
def _manifest_name(folder: Path, project: Project) -> str:
    if folder != project.root and folder.parent.name == "plugins":
        return ""
    try:
        manifest = project.index.document(folder / _MANIFEST).data
    except ProblemError:
        return ""
    name = manifest.get("name") if isinstance(manifest, dict) else None
    return name.strip() if isinstance(name, str) else ""

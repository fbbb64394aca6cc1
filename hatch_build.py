"""The all-in-one build: the kernel and every plugin, described by the members' own files."""

import tempfile
import tomllib
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface
from packaging.requirements import Requirement

MEMBERS = ("kernel", "harnesses/*", "assertions/*", "reporters/*", "plugins/*")


def members(root: str) -> list[Path]:
    found = (sorted(Path(root).glob(f"{pattern}/pyproject.toml")) for pattern in MEMBERS)
    return [path.parent for paths in found for path in paths]


def outside(requirements: list[str]) -> set[str]:
    return {text for text in requirements if Requirement(text).name != "skilltrial"}


class GatherMetadata(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        dependencies: set[str] = set()
        extras: dict[str, set[str]] = {}
        groups: dict[str, dict[str, str]] = {}
        texts = [(m / "pyproject.toml").read_text(encoding="utf-8") for m in members(self.root)]
        projects = [tomllib.loads(text)["project"] for text in texts]
        for project in projects:
            dependencies |= outside(project.get("dependencies", []))
            for name, requirements in project.get("optional-dependencies", {}).items():
                extras.setdefault(name, set()).update(outside(requirements))
            for group, entries in project.get("entry-points", {}).items():
                if clash := entries.keys() & groups.setdefault(group, {}).keys():
                    raise ValueError(f"{project['name']} repeats {sorted(clash)} in {group}")
                groups[group].update(entries)
        metadata["version"] = projects[0]["version"].removesuffix("+kernel")
        metadata["scripts"] = projects[0]["scripts"]
        metadata["dependencies"] = sorted(dependencies)
        metadata["optional-dependencies"] = {name: sorted(extra) for name, extra in extras.items()}
        metadata["entry-points"] = groups


class GatherPackages(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        sources = [member / "src" for member in members(self.root)]
        self.scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            paths = Path(self.scratch.name, "skilltrial.pth")
            paths.write_text("".join(f"{source}\n" for source in sources), encoding="utf-8")
            build_data["force_include_editable"] = {str(paths): paths.name}
            return
        for source in sources:
            for path in sorted(source.rglob("*")):
                if path.is_file() and "__pycache__" not in path.parts:
                    build_data["force_include"][str(path)] = path.relative_to(source).as_posix()

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()

"""Bundles' manifests. Any that is there must be valid; only config makes one required."""

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from skilltrial.api import Document, Problem, Project, as_text, display_path
from skilltrial_checks.marketplace import MARKETPLACES, check_marketplace, read_object
from skilltrial_checks.options import ManifestKind, Options
from skilltrial_checks.specification import is_kebab_case

_MANIFESTS: dict[ManifestKind, str] = {
    "claude": ".claude-plugin/plugin.json",
    "codex": ".codex-plugin/plugin.json",
}
_RELEASE = re.compile(r"\d+\.\d+\.\d+", re.ASCII)
_VERSION = re.compile(rf"{_RELEASE.pattern}(?:-[\w.-]+)?(?:\+[\w.-]+)?", re.ASCII)
_COMPONENTS = ("skills", "commands", "agents", "hooks", "mcpServers")


def check_manifests(project: Project, options: Options) -> Iterator[Problem]:
    """Manifests belong to no one skill, so choosing skills leaves them out."""
    if project.settings.skill:
        return
    root, globs = project.root, project.settings.plugin
    names = {bundle.folder: bundle.name for bundle in map(project.bundle_of, project.skills)}
    listed = sorted(path for path in root.glob("plugins/*") if _is_bundle_folder(path))
    market = any(os.path.exists(root / name) for name in MARKETPLACES)
    many = market or any(folder in names or _has_manifest(folder) for folder in listed)
    required = set(listed) if many else {root}

    def chosen(folder: Path) -> bool:
        return not project.paths or any(map(folder.is_relative_to, project.paths))

    if market and not globs and chosen(root):
        if options.marketplace:
            yield from check_marketplace(project, options)
        if options.house_rules:
            yield from _marketplace_layout(root, listed)
    for folder in sorted({root, *listed, *names}):
        name = names.get(folder, folder.name)
        if chosen(folder) and (not globs or any(fnmatchcase(name, glob) for glob in globs)):
            yield from _bundle(project, folder, options, required=folder in required)
            if options.house_rules and folder in required and folder not in names:
                place = display_path(folder / "skills", root)
                cause, remedy = "the bundle has no skill", f"Add one under {place}/."
                yield Problem(cause, folder / _MANIFESTS["claude"], 1, remedy, rule="plugin-empty")


def _is_bundle_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink() and not path.name.startswith(".")


def _has_manifest(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in _MANIFESTS.values())


def _marketplace_layout(root: Path, listed: list[Path]) -> Iterator[Problem]:
    if os.path.exists(stray := root / _MANIFESTS["claude"]):
        cause, remedy = "a marketplace's root is also a bundle", "Move it under plugins/."
        yield Problem(cause, stray, 1, remedy, rule="marketplace-layout")
    if not listed:
        cause, remedy = "there is no folder in plugins/", "Add the marketplace's bundles there."
        yield Problem(cause, root / MARKETPLACES[0], 1, remedy, rule="marketplace-layout")


def _bundle(
    project: Project, folder: Path, options: Options, *, required: bool
) -> Iterator[Problem]:
    wanted = options.manifests if required else ()
    manifests = []
    for kind, name in _MANIFESTS.items():
        path = folder / name
        if os.path.exists(path):
            manifest = read_object(project, path, "plugin-manifest-invalid")
            if isinstance(manifest, Problem):
                yield manifest
            else:
                manifests.append(manifest)
        elif kind in wanted:
            remedy = "Add it, or leave its kind out of `plugin_manifests`."
            cause = f"the bundle has no {kind} manifest"
            yield Problem(cause, path, 1, remedy, rule="plugin-manifest-missing")
    named_by_folder = options.house_rules and folder != project.root
    for manifest in manifests:
        yield from _fields(manifest, folder.name if named_by_folder else None, options)
        yield from _component_paths(manifest, folder)
    if len(set(wanted)) == 2:
        yield from _twins(manifests, folder)


def _fields(manifest: Document, folder_name: str | None, options: Options) -> Iterator[Problem]:
    name, version = (as_text(manifest.data.get(key)) for key in ("name", "version"))
    if not isinstance(name, str) or not is_kebab_case(name):
        cause = f'the name "{name}" is not in kebab case' if name else '"name" is missing'
        yield manifest.problem(("name",), cause, 'Write one like "pdf-tools".', rule="plugin-name")
    elif folder_name and name != folder_name:
        cause = f'the name "{name}" is not that of its folder, "{folder_name}"'
        yield manifest.problem(("name",), cause, "Rename one.", rule="plugin-name")
    shape = _RELEASE if options.house_rules else _VERSION
    if (version is not None or options.house_rules) and not shape.fullmatch(str(version)):
        cause = f'"{version}" is not a version' if version else '"version" is missing'
        remedy = 'Write three numbers, like "1.0.0".'
        yield manifest.problem(
            ("version",),
            cause,
            remedy,
            "error" if options.house_rules else "warning",
            "plugin-version",
        )


def _component_paths(manifest: Document, folder: Path) -> Iterator[Problem]:
    for key in _COMPONENTS:
        value = manifest.data.get(key)
        for index, entry in enumerate(value if isinstance(value, list) else [value]):
            local = isinstance(entry, str) and "*" not in entry and "://" not in entry
            if local and not os.path.exists(os.path.join(folder, entry)):
                cause, remedy = f'"{key}" names {entry}, which is missing', "Correct the path."
                yield manifest.problem((key, index), cause, remedy, rule="plugin-path")


def _twins(manifests: list[Document], folder: Path) -> Iterator[Problem]:
    if len(manifests) == 2:
        for key in ("name", "version"):
            claude, codex = (manifest.data.get(key) for manifest in manifests)
            if claude != codex:
                cause = f'"{key}" is "{codex}" here, and "{claude}" in the claude manifest'
                yield manifests[1].problem((key,), cause, "Make them equal.", rule="plugin-twins")
    if (folder / "hooks").is_dir():
        cause = "the bundle has a hooks folder, which cannot serve both kinds of manifest"
        remedy = "Remove it, or require one kind in `plugin_manifests`."
        yield Problem(cause, folder / _MANIFESTS["claude"], 1, remedy, rule="plugin-hooks")

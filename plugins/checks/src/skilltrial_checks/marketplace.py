"""Marketplace files: the lists of bundles that Claude Code and Codex install from."""

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from skilltrial.api import Document, Keys, Problem, ProblemError, Project, read_text
from skilltrial_checks.options import Options

MARKETPLACES = (".claude-plugin/marketplace.json", ".agents/plugins/marketplace.json")


def read_object(project: Project, path: Path, rule: str) -> Document | Problem:
    """A manifest, held to plain JSON: the agents that read it allow no comment or stray comma."""
    try:
        document = project.index.document(path)
        json.loads(read_text(path))
    except ProblemError as error:
        return replace(error.problems[0], line=error.problems[0].line or 1, rule=rule)
    except json.JSONDecodeError as error:
        remedy = "Remove the comment, the trailing comma or the raw line break."
        return Problem(
            f"this is not plain JSON: {error.msg}", path, error.lineno, remedy, rule=rule
        )
    if not isinstance(document.data, dict):
        return document.problem((), "this is not a JSON object", "Write one.", rule=rule)
    return document


def check_marketplace(project: Project, options: Options) -> Iterator[Problem]:
    listings: list[tuple[Document, dict[str, Keys]]] = []
    for name, kind in zip(MARKETPLACES, ("claude", "codex"), strict=True):
        path = project.root / name
        if not os.path.exists(path):
            if options.house_rules:
                cause = f"the {kind} marketplace file is missing"
                remedy = "Add it, or set `marketplace` to false in the config of the checks."
                yield Problem(cause, path, 1, remedy, rule="marketplace-missing")
            continue
        document = read_object(project, path, "marketplace-invalid")
        if isinstance(document, Problem):
            yield document
            continue
        yield from _header(document, needs_owner=kind == "claude")
        listings.append((document, {}))
        yield from _entries(document, listings[-1][1], project.root, options)
    if options.house_rules and len(listings) == 2:
        for (document, own), (_, other) in (listings, listings[::-1]):
            for name in sorted(own.keys() - other.keys()):
                cause = f'the other marketplace file does not list "{name}"'
                yield document.problem(own[name], cause, "Add it there.", rule="marketplace-twins")


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _header(document: Document, *, needs_owner: bool) -> Iterator[Problem]:
    owner, plugins = document.data.get("owner"), document.data.get("plugins")
    for key, present, remedy in (
        ("name", _is_text(document.data.get("name")), "Name the marketplace."),
        ("plugins", isinstance(plugins, list) and plugins, "List its bundles."),
        (
            "owner",
            not needs_owner or (isinstance(owner, dict) and _is_text(owner.get("name"))),
            'Write: "owner": {"name": "..."}',
        ),
    ):
        if not present:
            cause = f'"{key}" is missing or empty'
            yield document.problem((key,), cause, remedy, rule="marketplace-field")


def _entries(
    document: Document, names: dict[str, Keys], root: Path, options: Options
) -> Iterator[Problem]:
    """Checks each bundle's entry, and records its place in `names`."""
    plugins, metadata = document.data.get("plugins"), document.data.get("metadata")
    prefix = metadata.get("pluginRoot") if isinstance(metadata, dict) else None
    for index, entry in enumerate(plugins if isinstance(plugins, list) else ()):
        at: Keys = ("plugins", index)
        if not isinstance(entry, dict) or not _is_text(entry.get("name")):
            yield document.problem(
                at, 'this bundle has no "name"', "Add it.", rule="marketplace-field"
            )
            continue
        if names.setdefault(entry["name"], at) != at:
            cause = f'the bundle "{entry["name"]}" is listed twice'
            yield document.problem(at, cause, "Remove one.", rule="marketplace-field")
        if cause := _source_fault(entry.get("source"), root, prefix, options):
            remedy = f'Give its folder, like "./plugins/{entry["name"]}".'
            yield document.problem((*at, "source"), cause, remedy, rule="marketplace-source")


def _source_fault(source: Any, root: Path, prefix: Any, options: Options) -> str:
    if isinstance(source, dict):
        remote = source.get("source", "local") != "local"
        if remote and not options.house_rules:
            return ""
        source = source.get("path")
    if not _is_text(source):
        return "this bundle has no local source"
    if not source.startswith("./"):
        if not _is_text(prefix) or options.house_rules:
            return f'the source "{source}" does not start with ./'
        source = os.path.join(prefix, source)
    folder = Path(os.path.normpath(os.path.join(root, source)))
    if not folder.is_relative_to(root):
        return f'the source "{source}" leads out of the marketplace'
    return "" if os.path.isdir(folder) else f'the source "{source}" is not a folder'

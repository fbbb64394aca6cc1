"""Where BMad looks for a project and for a skill's suite."""

import functools
import os
from collections import defaultdict
from pathlib import Path

from skilltrial.api import Project, Skill, display_path

MARKER = "_bmad"
SUITE_NAMES = ("evals.json", "cases.json", "triggers.json")


def marked_root(path: Path, project: Project) -> Path | None:
    """The nearest folder of the project above a suite file that has a `_bmad` folder."""
    root, folder = os.path.join(project.root, ""), os.path.dirname(path)
    while folder.startswith(root) and len(folder) > len(root):
        if os.path.isdir(os.path.join(folder, MARKER)):
            return Path(folder)
        folder = os.path.dirname(folder)
    return project.root if os.path.isdir(root + MARKER) else None


def outranked(path: Path, skill: Skill | None, root: Path, project: Project) -> str:
    """Why the suite is not the one that BMad's search, which stops at its first hit, would run."""
    if skill is None or project.settings.evals:
        return ""
    if any(path.is_relative_to(p) and not skill.path.is_relative_to(p) for p in project.paths):
        return ""
    near = (skill.folder / "evals", skill.folder.parent.parent / "evals" / skill.name)
    deep = (f for f in _suite_folders(project).get(skill.name, ()) if root / "evals" in f.parents)
    for folder in (*near, root / "evals" / skill.name, *deep):
        if folder == path.parent:
            break
        inside = folder.is_relative_to(project.root)
        if inside and any(name in SUITE_NAMES for name in project.index.files_in(folder)):
            return f"runs only when named, as {display_path(folder, project.root)} comes first"
    return ""


@functools.lru_cache(maxsize=1)
def _suite_folders(project: Project) -> dict[str, list[Path]]:
    by_name = defaultdict(list)
    for folder in sorted({path.parent for path in project.index.candidates}):
        by_name[folder.name].append(folder)
    return by_name

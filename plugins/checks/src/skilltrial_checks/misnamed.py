"""Folders that would be skills, but for the case of their file's name."""

import os
from collections.abc import Iterator
from pathlib import Path

from skilltrial.api import Problem, Project

_HOLDERS = ("skills", "*/skills", "plugins/*/skills")


def check_misnamed(project: Project) -> Iterator[Problem]:
    if project.settings.skill or project.settings.plugin:
        return
    places = project.paths or (project.root,)
    holders = {holder for place in places for name in _HOLDERS for holder in place.glob(name)}
    holders |= {*places, *(s.folder.parent for s in project.skills if s.folder != project.root)}
    folders = {*places, *(suite.folder.parent for suite in project.suites if not suite.skill)}
    folders.update(folder for holder in holders for folder in _folders_in(holder))
    for folder in folders - {skill.folder for skill in project.skills}:
        for name in project.index.files_in(folder):
            named = name.lower() == "skill.md" and any(map(folder.is_relative_to, places))
            if named and not project.skill_at(folder):
                cause = f"agents do not find a file named {name}, so this folder is no skill"
                # Elsewhere it may be a page about skills.
                sure = folder.parent.name == "skills"
                yield Problem(
                    cause,
                    folder / name,
                    1,
                    "Rename it SKILL.md.",
                    "error" if sure else "warning",
                    "skill-file-name",
                )


def _folders_in(holder: Path) -> list[Path]:
    return [holder / name for name in next(os.walk(holder), ("", [], []))[1]]

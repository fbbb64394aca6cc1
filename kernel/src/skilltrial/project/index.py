"""One walk over a project, to find its skills and the files that may be suites."""

import functools
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from skilltrial.contracts.hooks import SkillGroup
from skilltrial.documents.document import Document
from skilltrial.documents.reader import read_document
from skilltrial.documents.skill_file import Skill, read_skill

STATE_FOLDER = ".skilltrial"
CACHE_NAMES = frozenset(
    {"__pycache__", ".pytest_cache", ".mypy_cache", ".ruff_cache", ".DS_Store", "Thumbs.db"}
)
TOOL_FOLDERS = frozenset({".git", ".hg", ".svn", ".venv", ".tox", "node_modules", STATE_FOLDER})
_INPUT_FOLDERS = ("files", "fixtures", "setup")
_SKILL_FILES = ("SKILL.md", "skill.md")


def skill_file_in(folder: Path) -> Path | None:
    return next((folder / n for n in _SKILL_FILES if os.path.isfile(folder / n)), None)


class Index:
    """The skills and candidate suite files below some folders. Links to folders are not walked."""

    def __init__(self, root: Path, extra: Iterable[Path], is_suite: Callable[[Path], bool]) -> None:
        self.root = root
        self.candidates: list[Path] = []
        self._is_suite = is_suite
        self._skills: dict[Path, Skill] = {}
        self._walked: dict[Path, list[str]] = {}
        self._documents: dict[Path, Document] = {}
        for folder in (root, *extra):
            self._walk(folder, below_suite=False)
        self.skills: Sequence[Skill] = sorted(self._skills.values(), key=lambda skill: skill.path)

    def _walk(self, folder: Path, *, below_suite: bool) -> None:
        if folder in self._walked:
            return
        try:
            with os.scandir(folder) as scan:
                entries = sorted(scan, key=lambda entry: entry.name)
        except OSError:
            return
        files = [entry.name for entry in entries if not entry.is_dir()]
        if "pyvenv.cfg" in files:
            return
        skill = next((name for name in _SKILL_FILES if name in files), None)
        suites = [path for name in files if self._is_suite(path := folder / name)]
        self._walked[folder] = files
        if skill:
            self._skills[folder] = read_skill(folder / skill)
        self.candidates += suites
        below_suite = below_suite or (bool(suites) and folder != self.root)
        for entry in entries:
            name, child = entry.name, folder / entry.name
            if not entry.is_dir(follow_symlinks=False) or name in TOOL_FOLDERS | CACHE_NAMES:
                continue
            if name not in _INPUT_FOLDERS or not self._is_input(child, below_suite=below_suite):
                self._walk(child, below_suite=below_suite)

    def _is_input(self, folder: Path, *, below_suite: bool) -> bool:
        """Whether a folder named like a case's input is that, and not a skill of the same name."""
        if below_suite:
            return True
        named_skill = folder.parents[1] / "skills" / folder.name
        return folder.name != "setup" and not skill_file_in(named_skill)

    def files_in(self, folder: Path) -> Sequence[str]:
        """The names of the files in a folder, sorted."""
        if folder in self._walked:
            return self._walked[folder]
        return sorted(next(os.walk(folder), ("", [], []))[2])

    def document(self, path: Path) -> Document:
        """A document, read once however many formats ask. Raises ProblemError."""
        if path not in self._documents:
            self._documents[path] = read_document(path)
        return self._documents[path]

    def skill_at(self, folder: Path) -> Skill | None:
        if folder not in self._skills and (path := skill_file_in(folder)):
            self._skills[folder] = read_skill(path)
        return self._skills.get(folder)

    @functools.cached_property
    def by_name(self) -> dict[str, list[Skill]]:
        """Skills by folder name and by declared name."""
        named = defaultdict(list)
        for skill in self.skills:
            for name in {skill.name, skill.declared_name} - {""}:
                named[name].append(skill)
        return dict(named)

    @functools.cached_property
    def _by_parent(self) -> dict[Path, tuple[Skill, ...]]:
        siblings = defaultdict(list)
        for skill in self.skills:
            siblings[skill.folder.parent].append(skill)
        return {parent: tuple(skills) for parent, skills in siblings.items()}

    def group_by_folder(self, skill: Skill) -> SkillGroup:
        parent = skill.folder.parent
        siblings = self._by_parent.get(parent, ())
        owner = parent.parent if parent.name == "skills" else self.root
        if owner.name.startswith(".") and owner != self.root:
            owner = owner.parent
        owner = owner if owner.is_relative_to(self.root) else self.root
        listed = any(sibling is skill for sibling in siblings)
        return SkillGroup(owner.name, owner, siblings if listed else (skill,))

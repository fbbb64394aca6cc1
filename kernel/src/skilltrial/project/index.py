"""One walk over a project, to find its skills and the files that may be suites."""

import functools
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from skilltrial.base.files import STATE_FOLDER
from skilltrial.contracts.hooks import Bundle
from skilltrial.documents.document import Document
from skilltrial.documents.reader import read_document
from skilltrial.documents.skill_file import Skill, read_skill

CACHE_NAMES = frozenset(
    {"__pycache__", ".pytest_cache", ".mypy_cache", ".ruff_cache", ".DS_Store", "Thumbs.db"}
)
TOOL_FOLDERS = frozenset({".git", ".hg", ".svn", ".venv", ".tox", "node_modules", STATE_FOLDER})
_INPUT_FOLDERS = ("files", "fixtures", "setup")
_SKIPPED = TOOL_FOLDERS | CACHE_NAMES | {"__MACOSX"}
_NO_SUITES = ("skill.md", ".pyc", ".png", ".jpg", ".svg")
_RUN_OUTPUT = re.compile(r"iteration-\d+|skill-snapshot")
_SKILL_FILES = ("SKILL.md", "skill.md")


def skill_file_in(folder: Path) -> Path | None:
    return next((folder / n for n in _SKILL_FILES if os.path.isfile(folder / n)), None)


class Index:
    """The skills and candidate suite files below some folders. Links to folders are not walked.

    Folders are keyed by text: making and hashing `Path`s is most of the cost of a large project.
    """

    def __init__(self, root: Path, extra: Iterable[Path], is_suite: Callable[[Path], bool]) -> None:
        self.root = root
        self.candidates: list[Path] = []
        self._is_suite = is_suite
        self._skills: dict[str, Skill] = {}
        self._walked: dict[str, list[str]] = {}
        self._documents: dict[str, Document] = {}
        self._bundles: dict[str, Bundle] = {}
        for folder in (root, *extra):
            pending = [(str(folder), False)]
            while pending:
                pending += reversed(self._visit(*pending.pop()))
        self.skills: Sequence[Skill] = sorted(self._skills.values(), key=lambda s: s.path.parts)

    def _visit(self, folder: str, below_suite: bool) -> list[tuple[str, bool]]:
        """Records what a folder holds, and returns the folders in it that are worth a visit."""
        if folder in self._walked:
            return []
        try:
            with os.scandir(folder) as scan:
                entries = sorted(scan, key=lambda entry: entry.name)
        except OSError:
            return []
        folders = [entry for entry in entries if entry.is_dir(follow_symlinks=False)]
        files = [entry.name for entry in entries if not entry.is_dir(follow_symlinks=False)]
        worktree = ".git" in files and os.path.dirname(folder).endswith("worktrees")
        if ("pyvenv.cfg" in files or worktree) and folder != str(self.root):
            return []
        if folder.endswith("-workspace"):
            folders = [entry for entry in folders if not _RUN_OUTPUT.fullmatch(entry.name)]
        if os.path.basename(folder) == "skills":
            self._add_linked(entry.path for entry in entries if entry.is_symlink())
        self._walked[folder] = files
        if skill := next((name for name in _SKILL_FILES if name in files), None):
            self._skills[folder] = read_skill(Path(folder, skill))
        # `._evals.json` is what macOS leaves beside a file on a foreign disk or in an archive.
        named = [n for n in files if not n.lower().endswith(_NO_SUITES) and not n.startswith("._")]
        holder = Path(folder) if named else self.root
        suites = [path for name in named if self._is_suite(path := holder / name)]
        self.candidates += suites
        below_suite = below_suite or (bool(suites) and folder != str(self.root))
        return [
            (entry.path, below_suite)
            for entry in folders
            if entry.name not in _SKIPPED
            and not (entry.name in _INPUT_FOLDERS and (below_suite or _is_input(Path(entry))))
        ]

    def _add_linked(self, links: Iterable[str]) -> None:
        """A link to a skill kept elsewhere is that skill, unless it is in an agent's folder."""
        for link in map(Path, links):
            outside = not Path(os.path.realpath(link)).is_relative_to(self.root)
            if outside and not link.parent.parent.name.startswith(".") and self.skill_at(link):
                self._walked[str(link)] = []

    def files_in(self, folder: Path | str) -> Sequence[str]:
        """The names of the files in a folder, sorted."""
        known = self._walked.get(os.fspath(folder))
        return sorted(next(os.walk(folder), ("", [], []))[2]) if known is None else known

    def document(self, path: Path | str) -> Document:
        """A document, read once however many formats ask. Raises ProblemError."""
        key = os.fspath(path)
        if key not in self._documents:
            self._documents[key] = read_document(path if isinstance(path, Path) else Path(path))
        return self._documents[key]

    def skill_at(self, folder: Path | str) -> Skill | None:
        key = os.fspath(folder)
        unseen = key not in self._skills and key not in self._walked
        if unseen and (path := skill_file_in(Path(folder))):
            self._skills[key] = read_skill(path)
        return self._skills.get(key)

    @functools.cached_property
    def by_name(self) -> dict[str, list[Skill]]:
        """Skills by folder name and by declared name."""
        named = defaultdict(list)
        for skill in self.skills:
            for name in {skill.name, skill.declared_name} - {""}:
                named[name].append(skill)
        return dict(named)

    @functools.cached_property
    def _by_parent(self) -> dict[str, list[Skill]]:
        siblings = defaultdict(list)
        for skill in self.skills:
            siblings[os.path.dirname(skill.folder)].append(skill)
        return siblings

    def group_by_folder(self, skill: Skill) -> Bundle:
        """The skills that share this one's parent folder, and the folder that owns them."""
        key = os.path.dirname(skill.folder)
        if key not in self._bundles:
            parent = skill.folder.parent
            owner = parent.parent if parent.name == "skills" else self.root
            if owner.name.startswith(".") and owner != self.root:
                owner = owner.parent
            owner = owner if owner.is_relative_to(self.root) else self.root
            self._bundles[key] = Bundle(owner.name, owner, tuple(self._by_parent.get(key, ())))
        bundle = self._bundles[key]
        return bundle if str(skill.folder) in self._walked else replace(bundle, skills=(skill,))


def _is_input(folder: Path) -> bool:
    """Whether a folder named like a case's input is that, and not a skill of the same name."""
    named_skill = folder.parent.parent / "skills" / folder.name
    return folder.name != "setup" and not skill_file_in(named_skill)

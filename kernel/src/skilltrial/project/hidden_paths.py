"""What an agent may not see: the answers, the results, the skills' source and the secrets."""

import functools
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from skilltrial.base.files import STATE_FOLDER
from skilltrial.project.index import TOOL_FOLDERS
from skilltrial.project.project import Project
from skilltrial.project.store import results_homes

_FOR_TESTING = re.compile("eval|test|bench|trigger", re.IGNORECASE)


def is_dotenv(name: str) -> bool:
    samples = (".example", ".sample", ".template", ".dist")
    return name == ".env" or (name.startswith(".env.") and not name.endswith(samples))


class HiddenPaths:
    """Finds the paths of a project that an agent may not see."""

    def __init__(self, project: Project) -> None:
        self._project = project

    @functools.cached_property
    def answers(self) -> frozenset[Path]:
        """Suites, results and secrets. They stay out of every copy that a workspace gets."""
        project, root = self._project, self._project.root
        shared = {root, *root.parents, *(skill.folder for skill in project.skills)}
        shared |= {parent for skill in project.skills for parent in skill.folder.parents}
        skill_folders = {skill.folder for skill in project.skills}
        # A suite may sit among what a skill needs, as in its `scripts` or `references`.
        shared |= {s.folder for s in project.suites if _serves_a_skill(s.folder, skill_folders)}
        found: set[Path] = {root / STATE_FOLDER, root / ".env"}
        for suite in project.suites:
            found |= {suite.path if suite.folder in shared else suite.folder, *suite.private}
        extensions = project.plugins.names("results_format")
        for home in results_homes(project):
            if home.folder in shared:
                found.update(home.folder / f"{home.stem}.{extension}" for extension in extensions)
        found.update(root / name for name in os.listdir(root) if is_dotenv(name))
        found.update(root / Path(path).expanduser() for path in project.settings.hide)
        found.update(project.plugins.gather("hidden_paths", project=project))
        if project.settings.output_dir:
            found.add(reports_place(project))
        return frozenset(Path(os.path.realpath(path)) for path in found) - shared

    def for_sandbox(self, more: Iterable[Path] = ()) -> tuple[Path, ...]:
        """The paths for a sandbox to hide, as few as will do: each can cost a mount."""
        root = self._project.root
        found = set(self.answers)
        found.update(git for f in (root, *root.parents) if (git := f / ".git").exists())
        for folder in (*(skill.folder.resolve() for skill in self._project.skills), *more):
            if root.is_relative_to(folder):
                # The user's tools may live in the project, so it is never hidden whole.
                found.update(p for p in folder.iterdir() if not _holds_tools(p))
            else:
                found.add(folder)
        siblings = defaultdict(set)
        for path in found:
            siblings[path.parent].add(path.name)
        for parent, names in siblings.items():
            if len(names) > 1 and root in parent.parents and _holds_no_tools(parent, names):
                found.add(parent)
        return tuple(sorted(path for path in found if found.isdisjoint(path.parents)))


def reports_place(project: Project) -> Path:
    chosen = project.settings.output_dir
    if not chosen:
        return project.root / STATE_FOLDER / "reports"
    base = Path.cwd() if project.is_passed("output_dir") else project.root
    return (base / Path(chosen).expanduser()).resolve()


def _serves_a_skill(folder: Path, skill_folders: set[Path]) -> bool:
    owner = next((parent for parent in folder.parents if parent in skill_folders), None)
    return owner is not None and not _FOR_TESTING.search(folder.relative_to(owner).as_posix())


def _holds_tools(path: Path) -> bool:
    return path.name in TOOL_FOLDERS or os.path.exists(path / "pyvenv.cfg")


def _holds_no_tools(folder: Path, hidden: set[str]) -> bool:
    """Whether all that is left to see in a folder is a document or two."""
    try:
        rest = set(os.listdir(folder)) - hidden
    except OSError:
        return False
    return all(name.endswith((".md", ".gitkeep", ".gitignore", ".DS_Store")) for name in rest)

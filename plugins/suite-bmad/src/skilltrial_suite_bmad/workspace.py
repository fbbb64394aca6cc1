"""The layers of a BMad workspace: the project, the overlays, the skill, then the fixtures."""

import glob
import os
import posixpath
from pathlib import Path

from skilltrial.api import (
    CopyStep,
    Document,
    Keys,
    Problem,
    Project,
    Skill,
    SkillsStep,
    Source,
    Step,
)

# What BMad leaves out of its copy. The kernel also leaves out the answers and the secrets.
_NOT_COPIED = tuple(
    f"**/{name}"
    for name in (
        *(".git", ".bare", "node_modules", ".venv", "__pycache__", ".pytest_cache", ".next"),
        *("dist", "build", ".cache", ".DS_Store", "*.pyc"),
    )
)


class Layers:
    """Builds the workspaces of one suite. `findings` gathers what is wrong with its fixtures."""

    def __init__(
        self, document: Document, skill: Skill | None, root: Path, project: Project, *, later: bool
    ) -> None:
        assert document.path
        self.document, self.folder = document, document.path.parent
        self.project, self.root, self.later = project, root, later
        self.bases = (root, self.folder, *([skill.folder] if skill else []))
        names = sorted({skill.name, skill.declared_name} - {""}) if skill else []
        # An overlay's copy of the skill would shadow the real one, and reach the baseline.
        self.skill_slots = tuple(f"**/skills/{glob.escape(name)}" for name in names)
        self.findings: list[Problem] = []

    def steps(self, at: Keys, case_id: str, files: list[str]) -> tuple[tuple[Step, ...], list[str]]:
        """An eval's steps, and why any of its fixtures is missing. Raises ProblemError."""
        steps: list[Step] = []
        if not self.later:
            copy = Source(path=str(self.root), exclude=_NOT_COPIED, project_copy=True)
            steps = [CopyStep(source=copy), *self._overlay(at, ""), *self._overlay(at, case_id)]
        steps.append(SkillsStep())
        missing = []
        for index, written in enumerate(files):
            entry = written.replace("\\", "/")
            path, findings = self.document.fixture(
                (*at, "files", index), entry, self.bases, self.project.root
            )
            self.findings += findings
            if path is None:
                missing.append(findings[0].message)
            else:
                steps.append(CopyStep(source=Source(path=str(path)), to=posixpath.normpath(entry)))
        return tuple(steps), missing

    def _overlay(self, at: Keys, case_id: str) -> list[Step]:
        entry = posixpath.join(case_id, "setup")
        if not os.path.isdir(os.path.join(self.folder, entry)):
            return []
        path, _ = self.document.fixture(at, entry, [self.folder], self.project.root)
        return [CopyStep(source=Source(path=str(path), exclude=self.skill_slots))]

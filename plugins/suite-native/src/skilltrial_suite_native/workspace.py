"""Turning an eval's fixtures and set-up into the steps that build its workspace."""

import os
import posixpath
from pathlib import Path
from typing import Any

from skilltrial.api import (
    CopyStep,
    GitStep,
    Keys,
    RunStep,
    SkillInstall,
    SkillsStep,
    Source,
    Step,
    WriteStep,
    as_text,
    display_path,
)
from skilltrial_suite_native import authored
from skilltrial_suite_native.reading import Reading

_SKILLS = SkillsStep()
_COMMIT = GitStep(commit=True)


class Workspace:
    """One eval's files. `errors` says which are missing, and `inputs` where fixtures land."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.errors: list[str] = []
        self.inputs: dict[str, Any] = {}

    def steps(self, at: Keys, case: authored.Eval) -> tuple[Step, ...]:
        steps: list[Step | None] = []
        for index, entry in enumerate(case.files):
            with self.reading.collecting():
                steps.append(self._fixture((*at, "files", index), as_text(entry)))
        if not any(step.skills for step in case.setup):
            steps.append(_SKILLS)
        if case.git:
            steps.append(_COMMIT)
        for index, step in enumerate(case.setup):
            with self.reading.collecting():
                steps.append(self._setup((*at, "setup", index), step))
        return tuple(filter(None, steps))

    def source(self, at: Keys, entry: str, tree: authored.Tree | None = None) -> Source | None:
        """What a path names, or None, with the reason in `errors`."""
        reading, folder = self.reading, self.reading.path.parent
        entry = entry.replace("\\", "/")
        bases = [folder, reading.project.root]
        if reading.skill:
            bases.insert(0 if reading.dialect == "skill-creator" else 1, reading.skill.folder)
        # evolve drops a leading `evals/`, so that skill-creator's paths work beside its suites.
        inner = posixpath.normpath(entry).removeprefix("evals/")
        if inner != entry and os.path.exists(os.path.join(folder, inner)):
            written = reading.dialect == "skill-creator" and os.path.exists(bases[0] / entry)
            entry, bases = (entry, bases) if written else (inner, [folder])
        path, findings = reading.document.fixture(at, entry, bases, reading.project.root)
        reading.findings += findings
        if path is None:
            self.errors.append(findings[0].message)
            return None
        if tree is None:
            return Source(path=str(path))
        return Source(path=str(path), include=tree.include, exclude=tree.exclude)

    def installs(self, at: Keys, wanted: list[authored.Install]) -> tuple[SkillInstall, ...]:
        installs = []
        for index, install in enumerate(wanted):
            source = self.source((*at, index), install.path, install)
            if source is None:
                continue
            folder = Path(source.path)
            if self.reading.project.skill_at(folder) is None:
                cause = f"{display_path(folder, self.reading.project.root)} has no SKILL.md"
                raise self.reading.fault((*at, index), cause, "Name a skill's folder.")
            name = install.name or folder.name
            installs.append(
                SkillInstall(name=name, source=source, target=install.target, copied=install.copied)
            )
        return tuple(installs)

    def _fixture(self, at: Keys, entry: Any) -> Step | None:
        document = self.reading.document
        if isinstance(entry, dict) and "content" in entry:
            named = {"path" if k in ("name", "filename") else k: v for k, v in entry.items()}
            write = document.validate(authored.Write, entry if "path" in entry else named, at)
            self._land(at, write.path, write.content)
            return WriteStep(**write.model_dump())
        if not isinstance(entry, str | dict) or not entry:
            raise self.reading.fault(at, "this fixture is empty, or is a list", "Write its path.")
        written = {"path": entry} if isinstance(entry, str) else entry
        step = self._copy(at, document.validate(authored.Copy, written, at))
        if step and not (step.to in self.inputs and os.path.isdir(step.source.path)):
            self._land(at, step.to, step.source.path)
        return step

    def _land(self, at: Keys, place: str, origin: str) -> None:
        if self.inputs.setdefault(place, origin) != origin:
            cause = f'two fixtures would both land at "{place}"'
            remedy = "Put them under files/, which keeps their folders, or give one a `to`."
            problem = self.reading.document.problem(at, cause, remedy, rule="suite-fixture-clash")
            self.reading.findings.append(problem)
            self.errors.append(cause)

    def _copy(self, at: Keys, copy: authored.Copy) -> CopyStep | None:
        source = self.source(at, copy.path, copy)
        if source is None:
            return None
        to = posixpath.normpath(copy.to or self._destination(copy.path))
        if (to == "." or (copy.to or "").endswith("/")) and os.path.isfile(source.path):
            to = posixpath.normpath(posixpath.join(to, posixpath.basename(copy.path)))
        return CopyStep(source=source, to=to, keep_modes=self.reading.dialect != "evolve")

    def _destination(self, entry: str) -> str:
        path = posixpath.normpath(entry.replace("\\", "/"))
        if self.reading.dialect == "skill-creator":
            return path
        first, _, rest = path.removeprefix("evals/").partition("/")
        return (rest or ".") if first == "files" else posixpath.basename(path)

    def _setup(self, at: Keys, step: authored.SetupStep) -> Step | None:
        if step.run is not None:
            return RunStep(command=step.run)
        if step.write is not None:
            return WriteStep(**step.write.model_dump())
        if step.copy_ is not None:
            return self._copy((*at, "copy"), step.copy_)
        if step.project is not None:
            root = str(self.reading.project.root)
            return CopyStep(source=Source(path=root, project_copy=True, **dict(step.project)))
        if step.git is not None:
            patch = self.source((*at, "git", "patch"), step.git.patch) if step.git.patch else None
            return GitStep(**{**dict(step.git), "patch": patch})
        return _SKILLS

"""The skill root, and the skills that a suite installs."""

import os
from collections.abc import Sequence
from pathlib import Path

from skilltrial.api import Keys, Project, Skill, SkillInstall, Source
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.shapes.shared import SkillRef

_LEVELS = 10


def skill_root(entry_file: Path, project: Project) -> Path:
    folders = entry_file.parents[:_LEVELS]
    return next((f for f in folders if project.skill_at(f)), entry_file.parent.parent)


def installs(reading: Reading, at: Keys, listed: Sequence[SkillRef]) -> tuple[SkillInstall, ...]:
    found: dict[str, SkillInstall] = {}
    for index, reference in enumerate(listed):
        skill = _skill(reading, (*at, index, "path"), reference.path)
        if skill is None:
            continue
        name = skill.name
        if name in found and skill.declared_name.replace("-", "").isalnum():
            name = skill.declared_name
        if name in found:
            reading.refuse((*at, index), f'two skills are named "{name}"', "Rename or remove one.")
        source = Source(
            path=str(skill.folder),
            include=tuple(reference.include),
            exclude=tuple(reference.exclude),
        )
        found[name] = SkillInstall(name=name, source=source, target=reference.target)
    return tuple(found.values())


def copies(skill: Skill, listed: Sequence[SkillInstall] | None) -> tuple[SkillInstall, ...]:
    """skill-up copies skills, so a path that climbs out of one reaches its neighbours."""
    own = SkillInstall(name=skill.name, source=Source(path=str(skill.folder)))
    return tuple(install.model_copy(update={"copied": True}) for install in listed or (own,))


def under_test(reading: Reading, installed: Sequence[SkillInstall] | None) -> Skill | None:
    """The skill at the root if it is installed, else the first that is."""
    if installed is None:
        return reading.project.skill_at(reading.root)
    folders = [Path(install.source.path) for install in installed if install.source]
    folder = reading.root if reading.root in folders else next(iter(folders), None)
    return reading.project.skill_at(folder) if folder else None


def _skill(reading: Reading, at: Keys, written: str) -> Skill | None:
    """A skill may lie outside the root, as a sibling does."""
    skill = None
    if "\0" not in written:
        skill = reading.project.skill_at(Path(os.path.normpath(reading.root / written)))
    if skill is None:
        cause = f'there is no SKILL.md in "{written}"'
        reading.spoil(at, cause, reading.where_paths_start(), "suite-fixture-missing")
    return skill

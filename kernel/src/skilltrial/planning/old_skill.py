"""`--against`: another version of a skill, from a folder or from git."""

import io
import os
import subprocess
import tempfile
from pathlib import Path

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.documents.skill_file import Skill, read_skill
from skilltrial.project.index import skill_file_in
from skilltrial.project.project import Project


class OldSkills:
    """Finds the version of a skill that `--against` names, in a folder or in git."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._exports: tempfile.TemporaryDirectory[str] | None = None
        self._found: dict[tuple[Path, str], Skill] = {}

    def find(self, skill: Skill, against: str) -> Skill:
        if (skill.path, against) not in self._found:
            bases = (Path.cwd(), self._project.root)
            named = (base / Path(against).expanduser() for base in bases)
            folder = next((path.resolve() for path in named if path.is_dir()), None)
            path = self._in_folder(skill, folder) if folder else self._in_git(skill, against)
            self._found[skill.path, against] = read_skill(path)
        return self._found[skill.path, against]

    def close(self) -> None:
        if self._exports:
            self._exports.cleanup()

    def _in_folder(self, skill: Skill, folder: Path) -> Path:
        relative = os.path.relpath(skill.folder, self._project.root)
        places = (folder / relative, folder / skill.name, folder / "skills" / skill.name, folder)
        for place in places:
            if (path := skill_file_in(place)) and place.resolve() != skill.folder:
                other = read_skill(path)
                names = {other.name, other.declared_name or skill.name}
                if place != folder or not names.isdisjoint({skill.name, skill.declared_name}):
                    return path
        cause = f"--against: {folder} holds no other version of {skill.name}"
        raise ProblemError(Problem(cause, remedy="Name its folder, or choose skills with --skill."))

    def _in_git(self, skill: Skill, ref: str) -> Path:
        # From inside a repository's folder, `git archive` takes only that folder.
        command = ("git", "-C", str(skill.folder), "archive", "--end-of-options", ref)
        try:
            done = subprocess.run(command, capture_output=True, check=False)
        except OSError as error:
            raise ProblemError(f"--against needs git: {error}") from None
        self._exports = self._exports or tempfile.TemporaryDirectory(prefix="skilltrial-old-")
        folder = Path(self._exports.name, str(len(self._found)), skill.name).resolve()
        if done.returncode == 0:
            _extract(done.stdout, folder)
        if path := skill_file_in(folder):
            return path
        detail = done.stderr.decode(errors="replace").strip() or "it has no SKILL.md there"
        cause = f'--against: "{ref}" is neither a folder nor a git ref with {skill.name} ({detail})'
        raise ProblemError(Problem(cause, remedy="Check it, or choose skills with --skill."))


def _extract(archive: bytes, folder: Path) -> None:
    import tarfile

    def inside_only(member: tarfile.TarInfo, top: str) -> tarfile.TarInfo | None:
        try:
            return tarfile.data_filter(member, top)
        except tarfile.FilterError as error:
            cause = f"--against: {member.name} in that version leads out of the skill's folder"
            remedy = "Check that version out, and name its folder."
            raise ProblemError(Problem(cause, remedy=remedy)) from error

    with tarfile.open(fileobj=io.BytesIO(archive)) as opened:
        opened.extractall(folder, filter=inside_only)

"""What `compare` compares: rows from a run, a results file, a project folder or a git ref."""

import subprocess
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import ValidationError

from skilltrial.api import (
    EvalRow,
    Problem,
    ProblemError,
    Project,
    Report,
    ResultsFile,
    ResultsStore,
    Row,
    RunFolder,
    TriggerRow,
    latest_rows,
    open_project,
)

_REMEDY = "Name a run id, a run or project folder, a results file or a git ref."


@dataclass
class Side:
    """`rows` are keyed by (skill, model, tier)."""

    rows: dict[tuple[str, str, str], list[Row]] = field(default_factory=dict)
    caveats: set[str] = field(default_factory=set)
    one_file: bool = False
    # The identities of the lists in `rows` that lack outdated rows. A comparison renames the keys.
    partial: set[int] = field(default_factory=set)


class Sides:
    """Reads sides for a project. Skills go by name, or as `bundle/skill` if two share one."""

    def __init__(self, project: Project) -> None:
        self._project, self._report = project, Report(project)
        self._names = Counter(skill.home.skill for skill in self._report.skills)

    def read(self, name: str | None) -> Side:
        """None is the working copy. Raises ProblemError."""
        if name is None:
            return self._side(_stored(self._report))
        path = Path(name)
        runs = {run.id: run for run in self._report.runs}
        if path.is_file():
            file = self._parse(path.read_bytes(), path.absolute())
            return self._side([(file.plugin, file.skill, file)], one_file=True)
        if (path / "run.json").is_file():
            return self._run(RunFolder(path))
        if name in runs:
            return self._run(runs[name])
        if commit := self._git("rev-parse", "--verify", "--end-of-options", f"{name}^{{commit}}"):
            return self._side(self._committed(name, commit.decode().strip()))
        if path.is_dir():
            return self._side(_stored(Report(open_project(root=path))))
        recent = ", ".join(list(runs)[-3:])
        remedy = f"{_REMEDY} The latest runs: {recent}." if recent else _REMEDY
        raise ProblemError(Problem(f'there is nothing called "{name}" to compare', remedy=remedy))

    def _label(self, bundle: str, skill: str) -> str:
        return f"{bundle}/{skill}" if self._names[skill] > 1 else skill

    def _side(self, files: Iterable[tuple[str, str, ResultsFile]], one_file: bool = False) -> Side:
        side = Side(one_file=one_file)
        for bundle, skill, file in files:
            for model, tier, entry in self._report.without_excluded(file).entries():
                rows = side.rows[self._label(bundle, skill), model, tier] = latest_rows(entry)
                if len(rows) < len(entry.results):
                    side.partial.add(id(rows))
                if entry.skilltrial and entry.skilltrial.caveat:
                    side.caveats.add(entry.skilltrial.caveat)
        return side

    def _run(self, run: RunFolder) -> Side:
        side = Side()
        for found in filter(None, (line.get("outcome") for line in run.lines())):
            try:
                row = (EvalRow if found["tier"] == "evals" else TriggerRow)(**found["row"])
                key = self._label(found["plugin"], found["skill"]), found["model"], found["tier"]
            except (LookupError, TypeError, ValidationError):
                cause = "this run's journal cannot be read"
                raise ProblemError(Problem(cause, run.path, remedy=_REMEDY)) from None
            side.rows.setdefault(key, []).append(row)
        providers = {model.partition("/")[0] for _, model, _ in side.rows}
        side.caveats = {self._project.plugins.provider(name).caveat for name in providers} - {""}
        return side

    def _parse(self, content: bytes, path: Path) -> ResultsFile:
        if path.suffix[1:] not in self._project.plugins.names("results_format"):
            raise ProblemError(Problem("this is not a results file", path, remedy=_REMEDY))
        return ResultsStore(self._project).parse(content, path)

    def _committed(self, ref: str, commit: str) -> Iterator[tuple[str, str, ResultsFile]]:
        root = self._project.root
        listed = self._git("ls-tree", "-r", "-z", "--name-only", commit) or b""
        tracked = {root / name for name in listed.decode(errors="surrogateescape").split("\0")}
        for home in (skill.home for skill in self._report.skills):
            endings = self._project.plugins.names("results_format")
            paths = [home.folder / f"{home.stem}.{ending}" for ending in endings]
            for path in [path for path in paths if path in tracked][:1]:
                inner = path.relative_to(root).as_posix()
                content = self._git("cat-file", "blob", f"{commit}:./{inner}") or b""
                yield home.bundle, home.skill, self._parse(content, Path(f"{ref}:{inner}"))

    def _git(self, *arguments: str) -> bytes | None:
        try:
            done = subprocess.run(["git", *arguments], cwd=self._project.root, capture_output=True)
        except OSError:
            return None
        return done.stdout if done.returncode == 0 else None


def _stored(report: Report) -> Iterator[tuple[str, str, ResultsFile]]:
    for skill in report.skills:
        if skill.problems:
            raise ProblemError(*skill.problems)
        if skill.file:
            yield skill.home.bundle, skill.home.skill, skill.file

"""The read-only view that reporters render."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from skilltrial.base.files import state_folder
from skilltrial.base.problems import Problem, ProblemError
from skilltrial.model.suite import Arm, EvalCase, Suite, Tier, TriggerCase
from skilltrial.project.hidden_paths import reports_place
from skilltrial.project.project import Project
from skilltrial.project.selection import selected_suites
from skilltrial.project.store import ResultsHome, ResultsStore, results_homes
from skilltrial.results.events import SweepOutcome
from skilltrial.results.model import ResultsFile, Row
from skilltrial.results.run_folder import RunFolder, list_runs
from skilltrial.results.stored_trial import StoredTrial

if TYPE_CHECKING:
    from skilltrial.planning.hashing import SourceHasher


@dataclass(frozen=True, eq=False)
class SkillResults:
    """One skill's stored results. `file` is None if there are none, or if `problems` says why not.

    `selected` is whether the command's paths and filters chose this skill.
    """

    home: ResultsHome
    path: Path | None
    file: ResultsFile | None
    selected: bool
    problems: tuple[Problem, ...] = ()


@dataclass(frozen=True)
class CaseState:
    """An authored case, its stored row if it has one, and whether that row still holds."""

    suite: Suite
    case: TriggerCase | EvalCase
    row: Row | None
    state: Literal["fresh", "stale", "missing"]


class Report:
    """A project's results. `sweep` is the sweep that just ended, or None under `report`."""

    def __init__(self, project: Project, sweep: SweepOutcome | None = None) -> None:
        self.project = project
        self.sweep = sweep

    @functools.cached_property
    def skills(self) -> Sequence[SkillResults]:
        """Every skill that has a suite, selected or not, sorted by plugin and name."""
        store = ResultsStore(self.project)
        chosen = {suite.path for suite in selected_suites(self.project)}
        found = []
        for home in sorted(results_homes(self.project), key=lambda h: (h.plugin, h.skill)):
            path = next(iter(store.existing(home)), None)
            selected = any(suite.path in chosen for suite in home.suites)
            try:
                found.append(SkillResults(home, path, store.load(home), selected))
            except ProblemError as error:
                found.append(SkillResults(home, path, None, selected, error.problems))
        return found

    @functools.cached_property
    def runs(self) -> Sequence[RunFolder]:
        """The run folders, oldest first."""
        return list_runs(self.project.root)

    @functools.cached_property
    def _trials(self) -> dict[tuple[str, str, str, str], list[StoredTrial]]:
        latest: dict[tuple[str, str, str, str], list[StoredTrial]] = {}
        for run in self.runs:
            grouped: dict[tuple[str, str, str, str], list[StoredTrial]] = defaultdict(list)
            for trial in run.trials():
                record = trial.record
                grouped[record.model, record.case, record.arm, record.fingerprint].append(trial)
            latest.update(grouped)
        return latest

    def trials(self, model: str, row: Row, arm: Arm = "with_skill") -> Sequence[StoredTrial]:
        """The latest trials of a row's very inputs; none if their run folder is not here."""
        found = self._trials.get((model, row.id, arm, row.notes.fingerprint or ""), [])
        return sorted({t.record.repeat: t for t in found}.values(), key=lambda t: t.record.repeat)

    def cases(self, skill: SkillResults, model: str, tier: Tier) -> Sequence[CaseState]:
        """Each authored case of a tier against its stored row. This reads and hashes files."""
        from skilltrial.planning.freshness import case_states

        return case_states(self._hasher, skill, model, tier)

    @functools.cached_property
    def _hasher(self) -> "SourceHasher":
        from skilltrial.planning.hashing import SourceHasher

        return SourceHasher(self.project)


def render_reports(report: Report, names: Iterable[str]) -> tuple[list[Path], list[Problem]]:
    """Runs the named reporters. Returns what they wrote, and a warning for each that failed."""
    written: list[Path] = []
    warnings = []
    for name in dict.fromkeys(names):
        try:
            # The default reporters also run for `validate`, which may not write to the project.
            asked = name not in report.project.plugins.defaults.reporters
            output = (reports_folder if asked else reports_place)(report.project)
            written += report.project.plugins.get("reporter", name).render(report, output)
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, ProblemError) else repr(error)
            message = f'the reporter "{name}" failed: {cause}'
            warnings.append(Problem(message, severity="warning", rule="plugin-broken"))
    return written, warnings


def reports_folder(project: Project) -> Path:
    """`--output-dir`, else `.skilltrial/reports`. It is created."""
    if not project.settings.output_dir:
        state_folder(project.root)
    folder = reports_place(project)
    folder.mkdir(parents=True, exist_ok=True)
    return folder

"""Which cases run, and why."""

from collections.abc import Iterator, Sequence

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.model.suite import Arm, EvalCase, Suite, TriggerCase
from skilltrial.model.trial import Target
from skilltrial.planning.freshness import is_modified
from skilltrial.planning.groups import GroupMaker
from skilltrial.planning.work import MORE_RUNS, Group, Unit
from skilltrial.project.project import Project
from skilltrial.project.selection import refuse_unmatched, runnable_suites, selected_cases
from skilltrial.project.store import ResultsHome, ResultsStore, results_homes
from skilltrial.results.hashes import spec_hashes
from skilltrial.results.model import EvalEntry, EvalRow, ResultsFile, Row
from skilltrial.trial.grading import build


def suites_to_run(project: Project) -> list[Suite]:
    """Raises ProblemError if there is none, or if one cannot load."""
    refuse_unmatched(project)
    suites = runnable_suites(project)
    if faults := [p for s in suites if s.broken for p in s.problems if p.severity == "error"]:
        raise ProblemError(*dict.fromkeys(faults))
    if not project.plugins.names("suite_format"):
        raise ProblemError(Problem("no suite format plugin is installed", remedy="Install one."))
    if not any(selected_cases(project, suite) for suite in suites):
        tier = project.settings.tier
        what = "suite" if tier == "all" else f"suite of {tier}"
        remedy = "See `skilltrial list`, or write one with `skilltrial init`."
        raise ProblemError(Problem(f"no {what} with a case to run was found", remedy=remedy))
    return suites


class Planner(GroupMaker):
    """Reads files, and changes none. `left_out` counts cases with no fresh row that do not run."""

    def __init__(self, project: Project) -> None:
        super().__init__(project)
        self.left_out = 0
        self.store = ResultsStore(project)
        self._homes = {
            (suite.path, suite.name): home
            for home in results_homes(project)
            for suite in home.suites
        }
        self._files: dict[ResultsHome, ResultsFile | None] = {}
        self._units: dict[tuple[ResultsHome, str, str], Unit] = {}

    @property
    def units(self) -> list[Unit]:
        return [unit for unit in self._units.values() if unit.groups]

    def plan(self, suites: Sequence[Suite]) -> None:
        for suite in suites:
            cases = list({case.id: case for case in selected_cases(self.project, suite)}.values())
            for target in self.targets.for_suite(suite) if cases else ():
                unit = self.unit(suite, target)
                rows = {arm: self.rows(unit, suite, arm) for arm in self.arms(suite)}
                edited = bool(rows["with_skill"].keys() - {case.id for case in suite.cases})
                for case in cases:
                    unit.groups += self._groups(unit, suite, case, rows, edited)

    def unit(self, suite: Suite, target: Target) -> Unit:
        home = self._homes[suite.path, suite.name]
        if home not in self._files:
            self.store.extension(home)
            self._files[home] = self.store.load(home)
        if (home, target.key, suite.tier) not in self._units:
            file, key = self._files[home], target.key
            if file and target.model is None:
                known = [
                    (entry.ran_at, name)
                    for name, _, entry in file.entries()
                    if entry.skilltrial and entry.skilltrial.default_of == target.harness
                ]
                key = max(known)[1] if known else key
            stored = file.entry(key, suite.tier) if file else None
            unit = Unit(home, target, suite.tier, key, stored, self.project.settings_for(suite))
            self._units[home, target.key, suite.tier] = unit
        return self._units[home, target.key, suite.tier]

    def arms(self, suite: Suite) -> list[Arm]:
        settings = self.project.settings_for(suite)
        has_skill = suite.skill if suite.installs is None else suite.installs
        if suite.tier == "triggers" or not has_skill or settings.count_only:
            return ["with_skill"]
        against = bool(settings.against and suite.skill)
        asked = self.project.origin("baseline", suite) in ("flag", "variable")
        arms: list[Arm] = ["with_skill"]
        arms += ["without_skill"] if settings.baseline and (asked or not against) else []
        arms += ["old_skill"] if against else []
        return arms

    def rows(self, unit: Unit, suite: Suite, arm: Arm) -> dict[str, Row]:
        entry = unit.stored
        if entry is None or arm == "with_skill":
            return unit.home.rows_of(suite, entry.results if entry else ())
        assert isinstance(entry, EvalEntry)
        old = entry.skilltrial.old_skill if entry.skilltrial else None
        snapshot = entry.baseline if arm == "without_skill" else old
        return unit.home.rows_of(suite, snapshot.results if snapshot else ())

    def _groups(
        self,
        unit: Unit,
        suite: Suite,
        case: TriggerCase | EvalCase,
        rows: dict[Arm, dict[str, Row]],
        edited: bool,
    ) -> Iterator[Group]:
        settings = self.project.settings_for(suite)
        own, *twins = (
            Group(unit, suite, case, arm, settings, rows[arm].get(case.id)) for arm in rows
        )
        equip = self.prepare(own)
        if equip is None:
            yield own
            return
        due = self._due(own)
        reason = self._reason(own, due, edited)
        if reason:
            own.reason = reason
            equip()
        elif due and not (due == "errored" and not self._is_modified(own)):
            self.left_out += 1
            return
        yield own
        for twin in twins if self._can_show_lift(case) else ():
            equip = self.prepare(twin)
            due = self._due(twin) or ("refreshed" if settings.refresh and reason else None)
            if equip and due and (reason or settings.new):
                twin.reason = due
                equip()
            if twin.trial or not due:
                yield twin

    def _can_show_lift(self, case: TriggerCase | EvalCase) -> bool:
        specs = case.assertions if isinstance(case, EvalCase) else []
        return not specs or not all(build(self.project.plugins, s).about_skill() for s in specs)

    def _reason(self, group: Group, due: str | None, edited: bool) -> str | None:
        """Why the `with_skill` arm runs. An edited query or id has no row, but leaves one over."""
        settings, row = group.settings, group.stored
        if not (settings.new or settings.modified or settings.failed):
            return due or "rerun"
        if settings.modified and (self._is_modified(group) if row else edited):
            return "modified"
        if settings.failed and row and row.status in ("fail", "error"):
            return "failed"
        return due if settings.new else None

    def _is_modified(self, group: Group) -> bool:
        row, entry = group.stored, group.unit.stored
        assert row and entry
        if row.notes.fingerprint == group.fingerprint:
            return False
        return is_modified(self.hasher, group.suite, group.case, row, entry)

    def _due(self, group: Group) -> str | None:
        """Why the stored row will not do, or None if it is fresh."""
        row, entry = group.stored, group.unit.stored
        if row is None or entry is None or row.status is None:
            return "missing"
        if row.status == "error" or (isinstance(row, EvalRow) and row.notes.errors):
            return "errored"
        if row.notes.fingerprint:
            stale = row.notes.fingerprint != group.fingerprint
        elif row.skilltrial:
            return "missing"  # It was skipped then, and can run now.
        elif isinstance(row, EvalRow) and group.arm != "with_skill":
            moved = entry.harness not in (None, group.unit.target.harness)
            stale = moved or row.fingerprint not in spec_hashes(group.case)
        else:
            stale = self._is_modified(group)
        if stale:
            return "stale"
        made = row.notes.planned or (1 if isinstance(row, EvalRow) else group.planned)
        cut_short = group.settings.all_runs and row.notes.stopped_early
        return MORE_RUNS if made < group.planned or cut_short else None

"""From finished groups to rows, outcomes and saved results files."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.engine.rows import bare_row, measured_row
from skilltrial.model.base import compact
from skilltrial.planning.planner import Planner
from skilltrial.planning.work import Group, Unit
from skilltrial.results.events import CaseFinished, CaseOutcome, SweepEvent
from skilltrial.results.model import EvalRow, Row
from skilltrial.sweep.estimates import Estimates
from skilltrial.sweep.journal import Journal, now
from skilltrial.sweep.merge import Merge


class Recorder:
    """Saves each unit once, as soon as all its groups are done."""

    def __init__(
        self, planner: Planner, estimates: Estimates, emit: Callable[[SweepEvent], None]
    ) -> None:
        self.journal: Journal | None = None
        self.written: dict[Path, None] = {}
        self.problems: list[Problem] = []
        self.failed_to_save = False
        self._planner = planner
        self._estimates = estimates
        self._emit = emit
        self._open = Counter(g.unit for unit in planner.units for g in unit.groups if g.trial)
        self._saved: set[Unit] = set()

    def open(self) -> None:
        """Makes the rows of the cases that cannot run, so that they are saved with the rest."""
        for group in (group for unit in self._planner.units for group in unit.groups):
            if group.skip or group.error:
                group.row = bare_row(group)

    def finish(self, group: Group) -> None:
        """Makes the row of a group that has all its trials."""
        trials = group.counted() or [group.results[n] for n in sorted(group.results)]
        group.row = measured_row(group, [trial.record.result for trial in trials])
        self._emit(CaseFinished(self._outcome(group)))
        self._open[group.unit] -= 1
        if not self._open[group.unit] and not self._estimates.is_pending(group.unit.groups):
            self._save(group.unit)

    def close(self) -> None:
        """Saves what is left. A case that was cut short is recorded only if nothing came of it."""
        for unit in self._planner.units:
            for group in unit.groups:
                trials = [trial.record.result for trial in group.results.values()]
                if group.row is None and trials and all(result.error for result in trials):
                    group.row = measured_row(group, trials)
            if unit not in self._saved:
                self._save(unit)

    def count_only(self) -> None:
        for group in (group for unit in self._planner.units for group in unit.groups):
            if self._estimates.of(group):
                group.row = bare_row(group)
        for unit in self._planner.units:
            self._save(unit)

    def _save(self, unit: Unit) -> None:
        self._saved.add(unit)
        rows: dict[Group, Row] = {}
        for group in unit.groups:
            if group.row:
                estimate = {"estimate": self._estimates.of(group)}
                rows[group] = group.row = compact(group.row.model_copy(update=estimate))
        if rows or _has_deleted_cases(unit):
            try:
                merge = Merge(self._planner.hasher, unit, rows, now(), self.caveat(unit))
                if path := self._planner.store.update(unit.home, merge.into):
                    self.written[path] = None
            except (OSError, ProblemError) as error:
                self.failed_to_save = True
                cause = f"the results of {unit.home.skill} were not saved: {error}"
                self.problems.append(Problem(cause, remedy="Put that right, then run with --new."))
                return
        with contextlib.suppress(OSError):
            self._note_in_journal(unit, rows)

    def _note_in_journal(self, unit: Unit, rows: dict[Group, Row]) -> None:
        if not self.journal:
            return
        # The valid trials of a row with errors stay unsaved, so the next sweep need not redo them.
        whole = [g for g, row in rows.items() if not (row.error or _lacks_repeats(row))]
        self.journal.mark_saved(trial.record for g in whole for trial in g.results.values())
        for group in unit.groups:
            row = group.row or (None if group.trial else group.stored)
            if row and group.arm == "with_skill":
                names = {"skill": group.suite.name, "plugin": group.suite.plugin}
                place = {"model": unit.key, "tier": unit.tier, "row": row.to_data()}
                self.journal.add_outcome(names | place)

    def caveat(self, unit: Unit) -> str:
        provider = unit.target.provider
        return self._planner.project.plugins.provider(provider).caveat if provider else ""

    def outcomes(self) -> list[CaseOutcome]:
        found: list[CaseOutcome] = []
        for unit in self._planner.units:
            # Rows of an agent's earlier default model say nothing of the present one.
            moved = unit.stored and f"{unit.stored.provider}/{unit.stored.model}" != unit.key
            groups = [g for g in unit.groups if g.trial or g.row or not (moved and unit.named)]
            found += map(self._outcome, groups)
        return found

    def _outcome(self, group: Group) -> CaseOutcome:
        cached = not (group.trial or group.row)
        row = group.stored if cached else group.row
        status = row.status if row else None
        detail = (row.error or row.notes.skipped or "") if row else "the sweep ended before it did"
        trials = group.counted() or [group.results[n] for n in sorted(group.results)]
        place = (group.suite, group.case, group.unit.key, group.arm)
        return CaseOutcome(*place, status or "error", row, detail, cached, trials)

    def version_warnings(self) -> Iterator[Problem]:
        for unit in self._planner.units:
            ran = {g.row.notes.agent_version for g in unit.groups if g.row} - {None}
            kept = {g.stored.notes.agent_version for g in unit.groups if g.stored and not g.row}
            if ran and (older := kept - ran - {None}):
                cause = (
                    f"{unit.home.skill}: cached results came from {unit.target.harness} "
                    f"{', '.join(sorted(map(str, older)))}, and this is {min(map(str, ran))}"
                )
                remedy = "Redo them with --refresh."
                yield Problem(cause, remedy=remedy, severity="warning", rule="agent-version")


def _has_deleted_cases(unit: Unit) -> bool:
    authored = {case.id for suite in unit.home.of_tier(unit.tier) for case in suite.cases}
    return bool(unit.stored and any(row.id not in authored for row in unit.stored.results))


def _lacks_repeats(row: Row | None) -> bool:
    return isinstance(row, EvalRow) and bool(row.notes.errors)


def exit_code(outcomes: list[CaseOutcome], *, incomplete: bool, failed: bool, strict: bool) -> int:
    own = [outcome for outcome in outcomes if outcome.arm == "with_skill"]
    statuses = {outcome.status for outcome in own}
    if incomplete or "error" in statuses or statuses == {"skipped"}:
        return 3
    if any(_lacks_repeats(outcome.row) for outcome in own):
        return 3
    return 1 if failed or "fail" in statuses or (strict and "skipped" in statuses) else 0

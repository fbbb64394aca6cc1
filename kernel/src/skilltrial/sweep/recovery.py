"""Taking over the trials that an interrupted sweep finished and did not save."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Container
from dataclasses import replace

from skilltrial.base.digest import digest_of
from skilltrial.planning import legacy
from skilltrial.planning.case_plan import CaseKey, CasePlan
from skilltrial.planning.decisions import Decision, EntryPlan, Regrade, Run
from skilltrial.planning.freshness import changed_in_trial
from skilltrial.project.project import Project
from skilltrial.results.run_folder import RunFolder, list_runs
from skilltrial.results.stored_trial import StoredTrial, TrialRecord
from skilltrial.sweep.journal import LOCK_FILE, SETTLED_FILE, append_line, is_worth_keeping
from skilltrial.trial.scratch import is_held


class UnsavedTrials:
    """The finished trials of ended sweeps that reached no results file."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._left = {run: _unsaved(run) for run in list_runs(project.root) if _is_unsettled(run)}
        self._by_id: dict[str, list[tuple[RunFolder, StoredTrial]]] = defaultdict(list)
        for folder, trials in self._left.items():
            for trial in trials.values():
                self._by_id[trial.record.result.trial_id].append((folder, trial))
        self._repeats = {t.record.repeat for found in self._by_id.values() for _, t in found}
        self._matches: dict[CaseKey, list[tuple[RunFolder, StoredTrial]]] = {}

    def recover(self, entry: EntryPlan) -> EntryPlan:
        """The entry, with each of its runs given the trials that it need not make again."""
        if not self._by_id:
            return entry
        return replace(entry, decisions=tuple(self._recover(entry, d) for d in entry.decisions))

    def _recover(self, entry: EntryPlan, run: Decision) -> Decision:
        if not isinstance(run, Run):
            return run
        plan, suite = run.plan, run.key.suite
        older = legacy.run_key(plan.trial, plan.legacy.setup, entry.home.label(suite), suite.bundle)
        ids = (digest_of(key, n) for key in {plan.run_key, older} for n in sorted(self._repeats))
        found = [pair for trial_id in ids for pair in self._by_id.get(trial_id, ())]
        fitting = [pair for pair in found if _serves(pair[1].record, plan)]
        self._matches[run.key] = fitting
        if isinstance(run, Regrade) or plan.settings.refresh:
            return run
        wanted = [trial for _, trial in fitting if trial.record.repeat <= plan.sampling.runs]
        # A second try may not take the place of a trial of the sample that is being enlarged.
        wanted = [t for t in wanted if not (t.record.second_try and t.record.repeat in run.done)]
        done = {**run.done, **{t.record.repeat: t for t in wanted if not t.record.result.error}}
        # The agent's run is good where only the judge failed, but a cluster cannot read it.
        is_local = not self._project.plugins.registry.load(
            "executor", plan.settings.executor
        ).remote
        replays = {t.record.repeat: t.path for t in wanted if t.record.repeat not in done}
        return replace(run, done=done, replays=replays if is_local else {}) if wanted else run

    def hand_over(self, key: CaseKey, repeats: Container[int] | None = None) -> None:
        """Notes in the old journals that a case's trials are now this sweep's, or are replaced.

        With no `repeats` that goes for all of them, so that none comes back in a later sweep.
        """
        for folder, trial in self._matches.get(key, ()):
            if repeats is None or trial.record.repeat in repeats:
                left = self._left[folder]
                with contextlib.suppress(OSError):
                    if left.pop(trial.record.key, None):
                        append_line(folder, json.dumps({"saved": [trial.record.key]}))

    def settle(self) -> None:
        """Marks the old run folders that have nothing left, so that no sweep reads them again."""
        for folder in (folder for folder, left in self._left.items() if not left):
            with contextlib.suppress(OSError):
                (folder.path / SETTLED_FILE).touch()


def _serves(record: TrialRecord, plan: CasePlan) -> bool:
    """A query's run that was stopped at a sibling's hit cannot show that this skill stays quiet."""
    stopped_for_another = record.result.stopped_at_hit and plan.end_of(record.result) != "yes"
    return not stopped_for_another and not changed_in_trial(record, plan)


def _is_unsettled(run: RunFolder) -> bool:
    return not (run.path / SETTLED_FILE).exists() and not is_held(run.path / LOCK_FILE)


def _unsaved(run: RunFolder) -> dict[str, StoredTrial]:
    saved = {key for line in run.lines() for key in line.get("saved", ())}
    kept = (t for t in run.trials() if t.record.key not in saved and is_worth_keeping(t.record))
    return {trial.record.key: trial for trial in kept}

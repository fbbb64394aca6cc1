"""Following the engine: each trial goes to the journal, and each case to the recorder."""

import contextlib
from collections.abc import Iterable

from skilltrial.engine.rows import CaseResult
from skilltrial.planning.decisions import EntryPlan, Run, runs_among
from skilltrial.results.events import (
    CaseFinished,
    SweepEvent,
    TrialFinished,
    TrialRetried,
    TrialStarted,
)
from skilltrial.results.stored_trial import StoredTrial
from skilltrial.sweep.event_bus import EventBus
from skilltrial.sweep.journal import Journal, is_worth_keeping
from skilltrial.sweep.recorder import Recorder
from skilltrial.sweep.recovery import UnsavedTrials


class Recording:
    """The engine's `Observer` in a sweep."""

    def __init__(
        self, journal: Journal, unsaved: UnsavedTrials, recorder: Recorder, events: EventBus
    ) -> None:
        self.folder = journal.run.path
        self._journal = journal
        self._unsaved = unsaved
        self._recorder = recorder
        self._events = events
        self._unfinished: dict[Run, list[StoredTrial]] = {}

    def place_of(self, run: Run, repeat: int) -> str:
        return self._journal.place_of(run, repeat)

    def on_event(self, event: SweepEvent) -> None:
        log = self._journal.log
        if isinstance(event, TrialStarted):
            log("started", trial=event.trial_id, case=event.trial.case, attempt=event.attempt)
        elif isinstance(event, TrialRetried):
            log("ended", trial=event.trial_id, status="error", error=str(event.error))
        elif isinstance(event, TrialFinished):
            result = event.stored.record.result
            error = result.error and str(result.error)
            log("ended", trial=event.trial_id, status=result.status, error=error)
        self._events.emit(event)

    def on_trial(self, run: Run, trial: StoredTrial) -> None:
        self._unfinished.setdefault(run, list(run.done.values())).append(trial)
        self._journal.add(run, trial.record)
        if is_worth_keeping(trial.record):
            self._unsaved.hand_over(run.key, [trial.record.repeat])

    def on_case(self, result: CaseResult) -> None:
        self._unfinished.pop(result.run, None)
        self._events.emit(CaseFinished(self._recorder.add(result)))
        self._save(self._recorder.ready(result.run.key))

    def close(self, failed: Iterable[CaseResult]) -> None:
        """Saves what is left. A case that was cut short gets a row only if it `failed`."""
        for result in failed:
            self._recorder.add(result)
        for run, trials in self._unfinished.items():
            self._recorder.add_unfinished(run.key, trials)
        self._save(self._recorder.unsaved())
        self._unsaved.settle()

    def _save(self, entries: Iterable[EntryPlan]) -> None:
        for entry in filter(self._recorder.save, entries):
            with contextlib.suppress(OSError):
                self._note_in_journal(entry)

    def _note_in_journal(self, entry: EntryPlan) -> None:
        outcomes = {decision: self._recorder.outcome(decision) for decision in entry.decisions}
        # The valid trials of a row with errors stay unsaved, so the next sweep need not redo them.
        whole = [run for run in runs_among(outcomes) if outcomes[run].status != "error"]
        self._journal.mark_saved(whole)
        for run in whole:
            self._unsaved.hand_over(run.key)
        for case in outcomes.values():
            if case.row and case.arm == "with_skill":
                names = {"skill": case.suite.name, "plugin": case.suite.bundle, "model": case.model}
                self._journal.add_outcome(names | {"tier": entry.tier, "row": case.row.to_data()})

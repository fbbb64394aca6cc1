"""The part of a sweep that spends: recover what was paid for, run the rest, and record it."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

from skilltrial.engine.execute import Ending, execute
from skilltrial.engine.hosting import start_workers
from skilltrial.planning.builder import CaseBuilder
from skilltrial.planning.decisions import EntryPlan, Run, decisions_in, runs_among
from skilltrial.planning.preview import preview
from skilltrial.results.events import SweepOutcome
from skilltrial.sweep.estimates import Estimates
from skilltrial.sweep.event_bus import EventBus
from skilltrial.sweep.journal import Journal, prune
from skilltrial.sweep.recorder import Recorder
from skilltrial.sweep.recording import Recording
from skilltrial.sweep.recovery import UnsavedTrials

_WAIT_FOR_COUNTS = 15.0


def run_trials(
    builder: CaseBuilder, entries: Sequence[EntryPlan], estimates: Estimates, events: EventBus
) -> tuple[Recorder, SweepOutcome]:
    """Returns the recorder with the rows, and an outcome that says only how the trials ended."""
    project, unsaved = builder.project, UnsavedTrials(builder.project)
    entries = [unsaved.recover(entry) for entry in entries]
    with start_workers(builder, runs_among(decisions_in(entries))) as workers:
        events.emit(preview(builder, decisions_in(entries), workers.sandboxes, workers.jobs))
        with contextlib.closing(Journal(project.root)) as journal:
            entries = [_adopted(entry, journal, unsaved) for entry in entries]
            runs = runs_among(decisions_in(entries))
            recorder = Recorder(builder, entries, estimates)
            if project.settings.estimate:
                estimates.start(run.key for run in runs)
            recording, ending = Recording(journal, unsaved, recorder, events), Ending()
            try:
                ending = execute(runs, workers, recording)
                estimates.finish(0 if ending.interrupted or ending.halted else _WAIT_FOR_COUNTS)
            except KeyboardInterrupt:
                ending = replace(ending, interrupted=True)
            finally:
                recording.close(ending.failed)
    prune(project.root, project.settings.keep_runs)
    return recorder, SweepOutcome(
        0,
        run=journal.run,
        halted=ending.halted,
        interrupted=ending.interrupted,
        trials=ending.trials,
        cost_usd=ending.cost_usd,
    )


def _adopted(entry: EntryPlan, journal: Journal, unsaved: UnsavedTrials) -> EntryPlan:
    decisions = tuple(journal.adopt(d) if isinstance(d, Run) else d for d in entry.decisions)
    for run in runs_among(decisions):
        unsaved.hand_over(run.key, run.done)
    return replace(entry, decisions=decisions)

"""Finding, in the run folders, the trials that a stored row was made from."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

from skilltrial.base.problems import display_path
from skilltrial.model.suite import Suite
from skilltrial.planning.case_plan import CaseKey, CasePlan
from skilltrial.planning.freshness import changed_in_trial
from skilltrial.planning.sampling import final_tally
from skilltrial.results.model import Row, Sample, TriggerRow
from skilltrial.results.run_folder import list_runs, runs_folder
from skilltrial.results.samples import names_of_inputs, sample_of
from skilltrial.results.stored_trial import StoredTrial, TrialRecord, journal_id

Batch = Mapping[int, StoredTrial]
"""The trials that one sweep held of one case, on one model and in one arm, by repeat."""


def first_record(batch: Batch) -> TrialRecord:
    return next(iter(batch.values())).record


class StoredRuns:
    """Reads a project's journals when first asked."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def models(self, suite: Suite) -> list[str]:
        """The keys of the models that have trials of a suite."""
        return list(self._batches.get(display_path(suite.path, self._root), ()))

    def batches(self, suite: Suite, model: str, case: str, arm: str) -> list[Batch]:
        """A case's batches, the newest first."""
        by_model = self._batches.get(display_path(suite.path, self._root), {})
        return by_model.get(model, {}).get((journal_id(case), arm), [])

    def of(self, key: CaseKey) -> list[Batch]:
        return self.batches(key.suite, key.model, key.case.id, key.arm)

    def to_replay(self, trial: StoredTrial) -> Path | None:
        """The folder from which a trial can be graded again; None if its agent did not finish."""
        error, source = trial.record.result.error, trial.record.source
        if error and source and not Path(source).is_absolute() and ".." not in Path(source).parts:
            return runs_folder(self._root) / source
        return trial.path if not error or error.phase in ("grading", "judge") else None

    @functools.cached_property
    def _batches(self) -> dict[str, dict[str, dict[tuple[str, str], list[Batch]]]]:
        found: dict[str, dict[str, dict[tuple[str, str], list[Batch]]]] = {}
        for run in reversed(list_runs(self._root)):
            batches: dict[tuple[str, str, str, str], dict[int, StoredTrial]] = defaultdict(dict)
            for trial in run.trials():
                record = trial.record
                # A trial that failed early has not learnt the name of its agent's default model.
                model = record.target or record.model
                batches[record.suite, model, record.case, record.arm][record.repeat] = trial
            for (suite, _, case, arm), batch in batches.items():
                named = (t.record for t in batch.values() if t.record.result.reported_model)
                model = next(named, first_record(batch)).model
                by_case = found.setdefault(suite, {}).setdefault(model, {})
                by_case.setdefault((case, arm), []).append(batch)
        return found


def batches_behind(row: Row, wanted: Sample | None, batches: list[Batch]) -> Iterator[Batch]:
    """The batches that have a row's inputs, and gave the `wanted` sample or else the row itself.

    A newer batch with other verdicts was cut short or was never saved, and an older one has been
    replaced. Neither may stand in for the row.
    """
    notes = row.notes
    for batch in batches:
        record = first_record(batch)
        if record.inputs and notes.inputs:
            same = record.inputs == notes.inputs
        else:
            same = record.fingerprint == notes.fingerprint
        verdicts, errors = _verdicts_and_errors(batch)
        if isinstance(row, TriggerRow):
            fits = not notes.sample
        elif wanted:
            fits = _gave(batch, wanted)
        else:
            whole = len(batch) == notes.planned or len(batch) == errors
            fits = whole and (verdicts, errors) == (sorted(row.verdicts), notes.errors or 0)
        if same and fits:
            yield batch


def trials_to_add_to(plan: CasePlan, row: Row, scope: str, batches: list[Batch]) -> Batch:
    """The trials of a row that only needs more runs; none if their run folder is not here."""
    wanted = None if scope == "chosen" else sample_of(row)
    for batch in batches_behind(row, wanted, batches):
        if isinstance(row, TriggerRow):
            made = range(1, (row.runs or 0) + (row.notes.errors or 0) + 1)
            batch = {number: batch[number] for number in made if number in batch}
            ends = [plan.end_of(trial.record.result) for trial in batch.values()]
            if (len(ends), ends.count("yes")) != (len(made), row.hits):
                continue
        valid = {n: t for n, t in batch.items() if plan.end_of(t.record.result) != "errors"}
        return {number: trial for number, trial in valid.items() if number <= plan.sampling.runs}
    return {}


def latest_trials(plan: CasePlan, batches: list[Batch]) -> Batch:
    """The valid trials of the newest sample that has a plan's very inputs."""
    records = ((batch, first_record(batch)) for batch in batches)
    alike = (b for b, r in records if not r.second_try and not changed_in_trial(r, plan))
    valid = ((n, t) for n, t in next(alike, {}).items() if not t.record.result.error)
    return {number: trial for number, trial in valid if number <= plan.sampling.runs}


def displaced_batches(row: Row, batches: list[Batch]) -> Iterator[Batch]:
    """The batches that gave the samples which chosen reruns took from a row, the oldest first."""
    for sample in row.notes.displaced or ():
        for batch in batches:
            record = first_record(batch)
            named = sample.inputs in names_of_inputs(record.inputs, record.fingerprint)
            if named and _gave(batch, sample):
                yield batch
                break


def _gave(batch: Batch, sample: Sample) -> bool:
    counts = (sorted(sample.verdicts), 0, sample.planned)
    return (*_verdicts_and_errors(batch), len(batch)) == counts


def _verdicts_and_errors(batch: Batch) -> tuple[list[bool], int]:
    results = [trial.record.result for trial in batch.values()]
    verdicts = sorted(r.status == "pass" for r in results if r.status in ("pass", "fail"))
    return verdicts, sum(result.error is not None for result in results)


def is_finished(plan: CasePlan, batch: Batch) -> bool:
    """Whether some trials are all that a case needs."""
    ends = {number: plan.end_of(trial.record.result) for number, trial in batch.items()}
    return final_tally(plan.sampling, ends) is not None

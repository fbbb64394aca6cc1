"""Whether a stored row still describes its case. Nothing else compares digests to judge a row."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from skilltrial.model.fingerprint import Fingerprint, parts_of
from skilltrial.model.trial import Graded
from skilltrial.planning import legacy
from skilltrial.planning.case_plan import CasePlan
from skilltrial.planning.sampling import AllRuns
from skilltrial.results.model import Entry, EvalRow, Row
from skilltrial.results.pairing import programs_of
from skilltrial.results.stored_trial import TrialRecord
from skilltrial.trial.grading import CONDITION

ERRORED = "errored"
MORE_RUNS = "more runs"
PROGRAMS = "judge.programs"


@dataclass(frozen=True, slots=True)
class Fresh:
    """The row is what a run would measure now."""

    reason: str = ""


@dataclass(frozen=True, slots=True)
class Missing:
    """No row has a measurement."""

    reason: str = "missing"


@dataclass(frozen=True, slots=True)
class Incomplete:
    """The inputs are the same, but runs ended in error, or more are asked for."""

    reason: str


@dataclass(frozen=True, slots=True)
class Changed:
    """The row was measured under other inputs, which are named as in `Fingerprint`."""

    inputs: frozenset[str]
    reason: str = "stale"

    @property
    def parts(self) -> frozenset[str]:
        return parts_of(self.inputs)


Freshness = Fresh | Missing | Incomplete | Changed


def freshness(
    row: Row | None,
    entry: Entry | None,
    plan: CasePlan,
    counts: Callable[[str], bool] = lambda name: True,
) -> Freshness:
    """How a row stands against a plan.

    Args:
        entry: The entry that holds the row. Its header speaks for rows that another program wrote.
        counts: Whether a difference in an input, or in `MORE_RUNS`, matters to the caller.
    """
    if row is None or entry is None or row.status is None:
        return Missing()
    if row.skilltrial and not row.notes.fingerprint:
        # The case could not start then, and it can now.
        return Incomplete(ERRORED) if row.error else Missing()
    if changed := frozenset(filter(counts, _changed_in_row(row, entry, plan))):
        return Changed(changed)
    if row.error:
        return Incomplete(ERRORED)
    return Incomplete(MORE_RUNS) if counts(MORE_RUNS) and _lacks_runs(row, plan) else Fresh()


def changed_in_trial(record: TrialRecord, plan: CasePlan) -> frozenset[str]:
    """The inputs that changed since a stored trial ran."""
    if record.inputs and plan.fingerprint:
        names = _differences(record.inputs, plan.fingerprint, plan)
    elif record.setup:
        names = legacy.changed_setup(record.setup, plan.legacy.setup)
        if record.run_fingerprint != plan.trial.run_fingerprint:
            names |= {"task", "skill"}
        elif record.fingerprint != plan.legacy.fingerprint(record.setup):
            edited = any(_condition_changed(check, plan) for check in record.result.graded)
            names.add("task" if edited else "grading")
    else:
        names = {"task"}
    return frozenset(names | _changed_programs(record.result.programs or {}, plan))


def _changed_in_row(row: Row, entry: Entry, plan: CasePlan) -> set[str]:
    if row.notes.inputs and plan.fingerprint:
        names = _differences(row.notes.inputs, plan.fingerprint, plan)
    elif row.notes.fingerprint:
        names = legacy.changed_in_row(row, plan.legacy)
    else:
        return legacy.changed_in_foreign_row(row, entry, plan.key.case, plan.key.arm, plan.legacy)
    return names | _changed_programs(programs_of(row), plan)


def _differences(then: Fingerprint, now: Fingerprint, plan: CasePlan) -> set[str]:
    """An address that only a cluster's workers have cannot be compared from here."""
    unknown = [part for part in ("agent", "judge") if "address" not in getattr(now, part)]
    return set(then.differences(now)) - {f"{part}.address" for part in unknown if plan.is_remote}


def _condition_changed(check: Graded, plan: CasePlan) -> bool:
    files = {source.digest for source in plan.trial.resources.values()}
    return check.stage == CONDITION and not files.issuperset(check.resources)


def _changed_programs(then: Mapping[str, bool], plan: CasePlan) -> set[str]:
    """A check is skipped where its program is absent, so a program that comes or goes counts."""
    path = plan.search_path
    moved = path and any(bool(shutil.which(n, path=path)) != found for n, found in then.items())
    return {PROGRAMS} if moved else set()


def _lacks_runs(row: Row, plan: CasePlan) -> bool:
    notes, wanted = row.notes, plan.sampling.runs
    made = notes.planned or (1 if isinstance(row, EvalRow) else wanted)
    sampled = (notes.sample.planned or made) if notes.sample else made
    cut_short = isinstance(plan.sampling, AllRuns) and bool(notes.stopped_early)
    return min(made, sampled) < wanted or cut_short

"""When a sweep that asks for more runs may keep the trials that it already has."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from skilltrial.model.variant import Variant
from skilltrial.planning.decisions import Broken, Decision, Run, Skip
from skilltrial.results.model import Row


def adding_fairly(
    decisions: Sequence[Decision], rows: Mapping[Variant, Mapping[str, Row]]
) -> list[Decision]:
    """A suite's decisions, less the stored trials that would tilt its rates.

    If the cases that passed kept their first trials while those that failed started anew, the
    larger sample would flatter the skill. So once some cases of an arm have been picked out, all
    keep their first trials, or none does.
    """
    unfair: set[Decision] = set()
    for variant, stored in rows.items():
        arm = [decision for decision in decisions if decision.key.variant is variant]
        adding = {run for run in arm if isinstance(run, Run) and _adds_to_a_sample(run)}
        if not adding:
            continue
        picked = {d for d in arm if _was_picked(d, stored.get(d.key.case.id))}
        short = {run for run in arm if isinstance(run, Run) and _lacks_runs(run)}
        if picked and (picked | short) - adding:
            unfair |= adding
    return [replace(d, done={}) if isinstance(d, Run) and d in unfair else d for d in decisions]


def _lacks_runs(run: Run) -> bool:
    return run.scope != "chosen" and run.is_short


def _adds_to_a_sample(run: Run) -> bool:
    return _lacks_runs(run) and bool(run.done)


def _was_picked(decision: Decision, row: Row | None) -> bool:
    """Whether a case was rerun, skipped or broken apart from the others since it was sampled."""
    if row is None:
        return False
    if isinstance(decision, Skip | Broken) and row.sample:
        return True
    trials = decision.done.values() if isinstance(decision, Run) else ()
    return bool(row.notes.sample or row.notes.displaced or any(t.record.second_try for t in trials))

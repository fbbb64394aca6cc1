"""When a sweep that asks for more runs may keep the trials that it already has."""

from collections.abc import Mapping
from dataclasses import replace

from skilltrial.planning.decisions import Broken, Decision, Run, Skip
from skilltrial.results.model import Row


def adding_fairly(decisions: Mapping[Decision, Row | None]) -> list[Decision]:
    """An entry's decisions, less the stored trials that would tilt its rates.

    If the cases that passed kept their first trials while those that failed started anew, the
    larger sample would flatter the skill. So once some cases of an arm have been picked out, all
    keep their first trials, or none does.

    Args:
        decisions: Each with the row that its case has.
    """
    short = [d for d in decisions if isinstance(d, Run) and d.is_short and d.scope != "chosen"]
    adding: set[Decision] = {run for run in short if run.done}
    if not adding:
        return list(decisions)
    picked = {decision for decision, row in decisions.items() if row and _was_picked(decision, row)}
    starting_anew = {*picked, *short} - adding
    unfair = {d.key.arm for d in picked} & {d.key.arm for d in starting_anew}
    return [
        replace(d, done={}) if isinstance(d, Run) and d in adding and d.key.arm in unfair else d
        for d in decisions
    ]


def _was_picked(decision: Decision, row: Row) -> bool:
    """Whether a case was rerun, skipped or broken apart from the others since it was sampled."""
    if isinstance(decision, Skip | Broken) and row.sample:
        return True
    trials = decision.done.values() if isinstance(decision, Run) else ()
    return bool(row.notes.sample or row.notes.displaced or any(t.record.second_try for t in trials))

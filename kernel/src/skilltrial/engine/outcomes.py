"""Decisions and results as the outcomes that reporters see."""

from collections.abc import Sequence

from skilltrial.planning.decisions import Broken, Decision, Reuse, Skip
from skilltrial.results.blank_rows import blank_row, broken_row
from skilltrial.results.events import CaseOutcome
from skilltrial.results.model import Row
from skilltrial.results.stored_trial import StoredTrial


def row_without_trials(decision: Skip | Broken) -> Row:
    key = decision.key
    if isinstance(decision, Broken):
        return broken_row(key.case, decision.reason)
    return blank_row(key.case, key.arm, skipped=decision.reason)


def case_outcome(
    decision: Decision, model: str, row: Row | None, trials: Sequence[StoredTrial] = ()
) -> CaseOutcome:
    """`row` is None for a case that the sweep did not finish."""
    key, status = decision.key, (row and row.status) or "error"
    detail = (row.error or row.notes.skipped or "") if row else "the sweep ended before it did"
    about = (key.suite, key.case, model, key.arm)
    cached = isinstance(decision, Reuse)
    return CaseOutcome(*about, status, row, detail, cached, trials, key.variant.name)

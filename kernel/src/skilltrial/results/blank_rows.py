"""The row of a case before any figure is in it."""

from typing import Any

from skilltrial.model.suite import Arm, EvalCase, TriggerCase
from skilltrial.results.hashes import spec_hashes
from skilltrial.results.model import EvalRow, Row, RowNotes, TriggerRow


def blank_row(case: TriggerCase | EvalCase, arm: Arm, **notes: Any) -> Row:
    spec_hash = next(iter(spec_hashes(case)), None)
    if isinstance(case, TriggerCase):
        about: dict[str, Any] = {"query": case.query, "should_trigger": case.should_trigger}
        return TriggerRow(**about, spec_hash=spec_hash, skilltrial=RowNotes(**notes))
    about = {"spec_hash" if arm == "with_skill" else "fingerprint": spec_hash}
    return EvalRow(id=case.id, name=case.name, skilltrial=RowNotes(**notes), **about)


def broken_row(case: TriggerCase | EvalCase, reason: str) -> Row:
    """The row of a case that cannot start. It has no hash, as its files may not be readable."""
    error = f"setup: {reason}"
    if isinstance(case, TriggerCase):
        notes = RowNotes(error=error)
        return TriggerRow(query=case.query, should_trigger=case.should_trigger, skilltrial=notes)
    return EvalRow(id=case.id, name=case.name, runtime_error=error, skilltrial=RowNotes())

"""Which row a case keeps when it has a stored one and a new one, and which is then its previous."""

from dataclasses import dataclass
from typing import Protocol

from skilltrial.model.fingerprint import AUTHORED
from skilltrial.model.suite import Arm, EvalCase, Suite, TriggerCase
from skilltrial.project.settings import Settings
from skilltrial.results.changes import passes_cleanly, shows_a_verdict
from skilltrial.results.model import EvalRow, Row
from skilltrial.results.pairing import same_inputs
from skilltrial.results.samples import (
    Scope,
    in_place_of,
    rated_as_judged,
    successor_of,
    unjudged_over,
)


@dataclass(frozen=True, slots=True)
class Slot:
    """The place of one row in an entry."""

    suite: Suite
    case: TriggerCase | EvalCase
    arm: Arm


@dataclass(frozen=True, slots=True)
class NewRow:
    """A row that a sweep made, and how the sweep came by its case."""

    slot: Slot
    row: Row
    scope: Scope = "whole"


class RowChecks(Protocol):
    """What merging asks about stored rows. The answers come from `freshness`."""

    def changed(self, slot: Slot, row: Row) -> frozenset[str] | None:
        """The parts in which a row differs from what this sweep measures; None if unknown."""

    def holds(self, slot: Slot, row: Row) -> bool:
        """Whether a row is fresh by the project's own files."""


def is_modified(checks: RowChecks, slot: Slot, row: Row) -> bool:
    """Whether the case or the skill is no longer the one that a row measured."""
    changed = checks.changed(slot, row)
    return changed is None or not changed.isdisjoint(AUTHORED)


def choose_row(old: Row | None, new: NewRow, checks: RowChecks, settings: Settings) -> Row:
    """The row to store. It is `old` itself if the new one adds nothing."""
    row = new.row
    if old is None:
        return row
    if row.status is None:
        return _with_count(old, new, checks)
    if _lacks_only_the_judge(old, new, checks):
        # A run with --no-judge replaces a judged row only to report a new failure.
        newly_fails = new.slot.arm == "with_skill" and (old.status, row.status) == ("pass", "fail")
        return unjudged_over(old, row) if newly_fails else old
    if _is_skipped_by_a_flag(old, new, checks):
        return old
    if not row.notes.fingerprint:
        # Skipping the cases that failed is a choice too, and may be undone.
        same = _signature(old) == _signature(row) and old.error == row.error
        return old if same else successor_of(old, row, "chosen")
    row = in_place_of(old, row, new.scope, lambda: checks.changed(new.slot, old) == frozenset())
    row = rated_as_judged(row)
    fuller = settings.all_runs and old.notes.stopped_early and not row.notes.stopped_early
    same = same_inputs(old, row) and _signature(old) == _signature(row)
    if same and old.notes.displaced == row.notes.displaced and not (settings.refresh or fuller):
        return old
    keeps_count = isinstance(row, EvalRow) and old.notes.fingerprint == row.notes.fingerprint
    return row.model_copy(update={"estimate": row.estimate or old.estimate}) if keeps_count else row


def _with_count(old: Row, new: NewRow, checks: RowChecks) -> Row:
    """Counting tokens adds to a row, and takes no verdict away."""
    if old.status is None:
        return old if old == new.row else new.row
    if old.estimate == new.row.estimate or is_modified(checks, new.slot, old):
        return old
    return old.model_copy(update={"estimate": new.row.estimate})


def _lacks_only_the_judge(old: Row, new: NewRow, checks: RowChecks) -> bool:
    """Whether the new row checked less than the stored one, and is otherwise of the same inputs."""
    # Another program's row does not say how it was graded, and is taken to be whole.
    was_judged = old.notes.setup.judges if old.notes.setup else True
    if not (old.sample and new.row.notes.unjudged and was_judged):
        return False
    return checks.changed(new.slot, old) in (frozenset(), {"judge"})


def _is_skipped_by_a_flag(old: Row, new: NewRow, checks: RowChecks) -> bool:
    """A harness that a flag named may be unable to run a case that the usual one has measured."""
    row, slot = new.row, new.slot
    by_harness = row.status == "skipped" and not row.notes.fingerprint and not slot.case.skip
    return bool(old.sample) and by_harness and checks.holds(slot, old)


def _signature(row: Row) -> tuple[object, ...]:
    """How a row ended. Timings, token counts and evidence are no part of that."""
    notes = row.notes
    sample = notes.sample and sorted(notes.sample.verdicts)
    ended = (row.status, row.error and row.error.partition(":")[0], notes.skipped, sample)
    common = (bool(notes.fingerprint), notes.suite, notes.planned, notes.agent_version, *ended)
    if not isinstance(row, EvalRow):
        return common
    repeats = (sorted(notes.repeats or ()), sorted(notes.lift_repeats or ()), notes.errors)
    return (*common, *repeats, [item.passed for item in row.expectations or ()])


def previous_row(earlier: Row | None, old: Row, new: Row, scope: Scope) -> Row:
    """The row with which a case's `new` one is compared, once that has replaced `old`.

    `earlier` is the one that `old` was compared with. It stays wherever moving on to `old` would
    hide a regression.
    """
    if earlier is None:
        return old
    checked_less = old.notes.unjudged and not earlier.notes.unjudged
    retried = scope == "chosen" or (scope == "due" and same_inputs(old, new))
    stays = checked_less or (retried and not passes_cleanly(old)) or _ends_a_detour(old, new, scope)
    return earlier if stays or not shows_a_verdict(old) else old


def _ends_a_detour(old: Row, new: Row, scope: Scope) -> bool:
    """Whether `old` came from a chosen rerun under another set-up, and `new` is back from that."""
    then, now = old.notes, new.notes
    returned = scope != "whole" and len(now.displaced or ()) < len(then.displaced or ())
    return bool(returned and then.inputs and now.inputs and then.inputs.skill == now.inputs.skill)

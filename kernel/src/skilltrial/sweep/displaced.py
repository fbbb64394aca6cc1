"""When a sample that a chosen rerun displaced may no longer return.

Such samples are mostly failures. They are kept for the sake of their peers: the cases that nobody
chose, which still rest on the same sweep. Once the peers have new samples, bringing back the
failures alone would be as unfair to the skill as dropping them would have been kind.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from skilltrial.project.selection import takes_eval
from skilltrial.project.settings import Settings
from skilltrial.results.model import Row, Sample, TriggerRow
from skilltrial.results.pairing import same_inputs
from skilltrial.results.samples import sample_of
from skilltrial.sweep.row_choice import NewRow

_OF_ONE_CASE = frozenset({"task", "grading"})


@dataclass(frozen=True, slots=True)
class Remeasured:
    """A case that had the row `old`, was measured as `new`, and ended with the row `kept`."""

    old: Row
    new: NewRow
    kept: Row

    def has_new_sample(self, ran_the_agent: bool) -> bool:
        """Whether the case's rates now rest on other runs than before, which nobody chose."""
        if self.new.scope == "whole":
            is_taken = same_inputs(self.kept, self.new.row) and not self.kept.notes.sample
            return ran_the_agent and is_taken
        then, now = sample_of(self.old), sample_of(self.kept)
        has_grown = then and now and (now.planned or 1) > (then.planned or 1)
        # A case that is back from a detour has the sample that it had before.
        is_back = len(self.kept.notes.displaced or ()) < len(self.old.notes.displaced or ())
        has_changed = not (same_inputs(self.old, self.kept) or is_back)
        return self.new.scope == "due" and bool(has_grown or has_changed)


def without_orphans(
    rows: Sequence[Row], resampled: Sequence[Remeasured], settings: Settings
) -> tuple[Row, ...]:
    """An arm's rows, less the displaced samples whose last peer is among the `resampled`."""
    suites = {again.kept.notes.suite for again in resampled if again.old.sample}
    renewed = {id(again.kept) for again in resampled}
    # An eval that is excluded is in no rate, so it is nobody's peer.
    rated = (row for row in rows if isinstance(row, TriggerRow) or takes_eval(settings, row.id))
    peers = [row for row in rated if row.sample and id(row) not in renewed]
    return tuple(_with_peers_only(row, peers) if row.notes.suite in suites else row for row in rows)


def _with_peers_only(row: Row, peers: Sequence[Row]) -> Row:
    before = row.notes.displaced or ()
    kept = tuple(s for s in before if any(_is_peer(other, row, s) for other in peers))
    if len(kept) == len(before):
        return row
    notes = row.notes.model_copy(update={"displaced": kept or None})
    return row.model_copy(update={"skilltrial": notes})


def _is_peer(other: Row, row: Row, sample: Sample) -> bool:
    """Whether another case of the suite still rests on the skill and set-up that a sample had."""
    if other is row or other.notes.suite != row.notes.suite:
        return False
    if not _is_of_the_version(sample, row, other):
        return False
    # A case that was itself rerun after an edit is no peer of the samples from before the edit.
    return not other.notes.displaced or sample is not (row.notes.displaced or ())[0]


def _is_of_the_version(sample: Sample, row: Row, other: Row) -> bool:
    """Whether `other` has the sample's skill, and none of the set-up that `row` has moved on to.

    Their set-ups may differ otherwise, as cases have their own limits, variables and judges.
    """
    then, now, theirs = sample.measured_under, row.notes.inputs, other.notes.inputs
    if then is None or theirs is None:
        return then is theirs
    moved = (then.differences(now) - _OF_ONE_CASE) if now else frozenset()
    shared = (name for name in moved if theirs.judge or not name.startswith("judge."))
    return then.differences(theirs).isdisjoint({"skill", *shared})

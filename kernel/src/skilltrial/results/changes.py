"""What changed between two measurements of the same cases."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from skilltrial.results.model import Row


@dataclass(frozen=True)
class Change:
    """One case that has a verdict on both sides. An error or a skip is not a verdict."""

    before: Row
    after: Row

    @property
    def fixed(self) -> bool:
        """A pass that only a second try at the same inputs gave is no fix."""
        return passes_cleanly(self.after) and not all(self.before.sample)

    @property
    def regressed(self) -> bool:
        return all(self.before.sample) and not passes_cleanly(self.after)

    @property
    def difference(self) -> float:
        """The change in the case's share of passing repeats. It is what `paired` takes."""
        return fmean(self.after.sample) - fmean(self.before.sample)


def passes_cleanly(row: Row) -> bool:
    """Whether a row passed, and did so before any rerun of chosen cases too."""
    return row.status == "pass" and all(row.sample)


def shows_a_verdict(row: Row) -> bool:
    """A repeat that failed settles a case, whatever became of the other repeats."""
    return row.status in ("pass", "fail") or not all(row.sample)


def _can_compare(before: Row, after: Row) -> bool:
    """A pass without the judge says nothing of what the judge would have found."""
    if before.notes.unjudged != after.notes.unjudged:
        lesser = before if before.notes.unjudged else after
        if lesser.status == "pass":
            return False
    return shows_a_verdict(before) and shows_a_verdict(after)


def changes(before: Iterable[Row] | None, after: Sequence[Row]) -> list[Change]:
    """Pairs one skill's rows of one tier by id, and by suite file where ids collide."""
    earlier: dict[str, list[Row]] = {}
    for row in before or ():
        earlier.setdefault(row.id, []).append(row)
    found = []
    for row in after:
        fitting = [
            old
            for old in earlier.get(row.id, ())
            if None in (old.notes.suite, row.notes.suite) or old.notes.suite == row.notes.suite
        ]
        if fitting:
            earlier[row.id].remove(fitting[0])
            if _can_compare(fitting[0], row):
                found.append(Change(fitting[0], row))
    return found

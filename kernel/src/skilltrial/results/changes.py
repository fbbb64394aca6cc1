"""What changed between two measurements of the same cases."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from skilltrial.results.model import Row
from skilltrial.results.scores import verdicts_of


@dataclass(frozen=True)
class Change:
    """One case that has a verdict on both sides. An error or a skip is not a verdict."""

    before: Row
    after: Row

    @property
    def fixed(self) -> bool:
        return (self.before.status, self.after.status) == ("fail", "pass")

    @property
    def regressed(self) -> bool:
        return (self.before.status, self.after.status) == ("pass", "fail")

    @property
    def difference(self) -> float:
        """The change in the case's share of passing repeats. It is what `paired` takes."""
        return fmean(verdicts_of(self.after)) - fmean(verdicts_of(self.before))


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
            if verdicts_of(fitting[0]) and verdicts_of(row):
                found.append(Change(fitting[0], row))
    return found

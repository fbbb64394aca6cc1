"""How many runs a case needs, and which of its finished runs count."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from skilltrial.model.tally import RunEnd, Tally
from skilltrial.results.statistics import quorum, settled


class Sampling(Protocol):
    """A rule for when a case has had enough runs."""

    @property
    def runs(self) -> int:
        """The most runs that it may ask for."""

    def still_needed(self, tally: Tally) -> int:
        """How many more runs are sure to be needed. 0 ends the case."""


@dataclass(frozen=True, slots=True)
class AllRuns:
    """Makes every run."""

    runs: int

    def still_needed(self, tally: Tally) -> int:
        return max(0, self.runs - tally.made)


@dataclass(frozen=True, slots=True)
class UntilSettled:
    """Stops once the runs that are left cannot change whether the hits reach the threshold."""

    runs: int
    threshold: float

    def still_needed(self, tally: Tally) -> int:
        if settled(tally.yes, tally.no, self.runs, self.threshold) is not None:
            return 0
        enough = quorum(self.runs, self.threshold)
        fewest = min(enough - tally.yes, self.runs - enough + 1 - tally.no)
        return fewest if fewest <= self.runs - tally.made else 0


def final_tally(sampling: Sampling, ends: Mapping[int, RunEnd]) -> Tally | None:
    """The tally of the fewest first runs that end a case, or None while more are needed."""
    tally = Tally(sampling.runs)
    if len(ends) < sampling.still_needed(tally):
        return None
    while end := ends.get(tally.made + 1):
        tally = tally.plus(end)
        if not sampling.still_needed(tally):
            return tally
    return None


def runs_wanted(sampling: Sampling, ends: Mapping[int, RunEnd]) -> list[int]:
    """The runs to have going now, numbered from 1. None of them can turn out to be wasted."""
    tally, last = Tally(sampling.runs), max(ends, default=0)
    for end in ends.values():
        tally = tally.plus(end)
    missing = [number for number in range(1, sampling.runs + 1) if number not in ends]
    gaps = sum(number < last for number in missing)
    return missing[: max(gaps, sampling.still_needed(tally))]

"""The pieces of a plan. A group of trials makes one row, and a unit of groups one entry."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from skilltrial.base.digest import digest_of
from skilltrial.model.suite import Arm, EvalCase, Suite, Tier, TriggerCase
from skilltrial.model.trial import Target, Trial, TrialResult
from skilltrial.project.settings import Settings
from skilltrial.project.store import ResultsHome
from skilltrial.results.events import PlannedTrial
from skilltrial.results.model import Entry, Row, Setup
from skilltrial.results.statistics import quorum, settled
from skilltrial.results.stored_trial import StoredTrial

MORE_RUNS = "more runs"


@dataclass(eq=False)
class Unit:
    """One skill on one model in one tier. `key` changes once an agent `named` its default."""

    home: ResultsHome
    target: Target
    tier: Tier
    key: str
    stored: Entry | None
    settings: Settings
    groups: list["Group"] = field(default_factory=list)
    named: bool = False


@dataclass(eq=False)
class Group:
    """One case in one arm.

    It has a `trial` if it is to run. If not, either `stored` still holds, or `skip` or `error`
    says why it cannot run. Triggers with the same `family` can share their runs. `replays` names
    the stored trials to grade again in place of new runs.
    """

    unit: Unit
    suite: Suite
    case: TriggerCase | EvalCase
    arm: Arm
    settings: Settings
    stored: Row | None = None
    setup: Setup | None = None
    fingerprint: str = ""
    twin: str | None = None
    planned: int = 1
    trial: Trial | None = None
    family: str = ""
    reason: str = ""
    skip: str | None = None
    error: str | None = None
    seconds: float | None = None
    results: dict[int, StoredTrial] = field(default_factory=dict)
    replays: dict[int, Path] = field(default_factory=dict)
    queued: bool = False
    row: Row | None = None

    def trial_id(self, repeat: int) -> str:
        return digest_of(self.family, repeat)

    def describe(self, repeat: int = 1) -> PlannedTrial:
        unit = self.unit
        return PlannedTrial(
            *(self.suite.name, unit.key, unit.tier, self.case.id, self.arm),
            reason="regrade" if repeat in self.replays else self.skip or self.error or self.reason,
            repeat=repeat,
            harness=unit.target.harness,
            seconds=self.seconds,
        )

    def hit(self, result: TrialResult) -> bool | None:
        """Whether the skill fired, or None if the run cannot say.

        A hit stands though a shared run went on and failed: alone, it would have ended there.
        """
        assert self.suite.skill
        if self.suite.skill.name in result.not_offered:
            return None
        return True if self.suite.skill.name in result.fired else None if result.error else False

    def counted(self) -> list[StoredTrial] | None:
        """The trials that make the row, or None while more are needed.

        A query counts the fewest first runs that decide it, however many its siblings needed.
        """
        if self.unit.tier == "evals" or self.settings.all_runs:
            finished = len(self.results) >= self.planned
            return [self.results[n] for n in sorted(self.results)] if finished else None
        first: list[StoredTrial] = []
        while trial := self.results.get(len(first) + 1):
            first.append(trial)
            if self._runs_needed(first) == 0:
                return first
        return None

    def missing(self) -> Iterator[int]:
        return (n for n in range(1, self.planned + 1) if n not in self.results)

    def wanted(self) -> list[int]:
        """The runs to have going now. None of them can turn out to be wasted."""
        missing = list(self.missing())
        if self.unit.tier == "evals" or self.settings.all_runs:
            return missing
        gaps = sum(n < max(self.results, default=0) for n in missing)
        return missing[: max(gaps, self._runs_needed(list(self.results.values())))]

    def _runs_needed(self, trials: list[StoredTrial]) -> int:
        hits = [self.hit(trial.record.result) for trial in trials]
        runs, threshold = self.planned, self.settings.trigger_threshold
        if settled(hits.count(True), hits.count(False), runs, threshold) is not None:
            return 0
        enough = quorum(runs, threshold)
        fewest = min(enough - hits.count(True), runs - enough + 1 - hits.count(False))
        return fewest if fewest <= runs - len(hits) else 0

"""What planning says of each case, and of a whole sweep."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType

from skilltrial.model.suite import Tier
from skilltrial.model.trial import Target
from skilltrial.planning.case_plan import CaseKey, CasePlan
from skilltrial.project.settings import Settings
from skilltrial.project.store import ResultsHome
from skilltrial.results.events import PlannedTrial
from skilltrial.results.model import Entry, ResultsFile, Row
from skilltrial.results.pairing import entry_in
from skilltrial.results.samples import Scope
from skilltrial.results.stored_trial import StoredTrial

_NONE: MappingProxyType = MappingProxyType({})  # type: ignore[type-arg]


@dataclass(frozen=True, slots=True, eq=False)
class Run:
    """The case is to be measured.

    Attributes:
        stored: The row that it had when the sweep was planned.
        is_rerun: True if that row has the very same inputs.
        is_short: True if that row lacks nothing but more runs.
        done: The finished trials that it starts with, by repeat.
        replays: The stored trials to grade again in place of new runs, by repeat.
        cost_usd: The likely cost of one new run.
    """

    plan: CasePlan
    reason: str
    scope: Scope = "whole"
    stored: Row | None = None
    is_rerun: bool = False
    is_short: bool = False
    done: Mapping[int, StoredTrial] = field(default_factory=lambda: _NONE)
    replays: Mapping[int, Path] = field(default_factory=lambda: _NONE)
    cost_usd: float | None = None

    @property
    def key(self) -> CaseKey:
        return self.plan.key

    @property
    def seconds(self) -> float | None:
        return self.stored.seconds if self.stored else None

    @property
    def is_second_try(self) -> bool:
        """Whether the case already has a sample, which this run does not replace."""
        row = self.stored
        retried = self.scope == "chosen" or (self.scope == "due" and row and row.notes.sample)
        return bool(retried and row and row.sample and not row.notes.errors)

    def describe(self, repeat: int) -> PlannedTrial:
        reason = "regrade" if repeat in self.replays else self.reason
        return describe(self.key, reason, repeat, self.seconds)


@dataclass(frozen=True, slots=True, eq=False)
class Regrade(Run):
    """The case's stored trials are to be graded again, and no agent runs."""


@dataclass(frozen=True, slots=True, eq=False)
class Reuse:
    """The stored row stands for the case."""

    key: CaseKey
    row: Row


@dataclass(frozen=True, slots=True, eq=False)
class Skip:
    """The case cannot be honoured: its suite says so, or the harness lacks an ability."""

    key: CaseKey
    reason: str


@dataclass(frozen=True, slots=True, eq=False)
class Broken:
    """The case cannot start, which is an error."""

    key: CaseKey
    reason: str


@dataclass(frozen=True, slots=True, eq=False)
class LeftOut:
    """The case has no fresh row, and this command does not measure it."""

    key: CaseKey
    remedy: str = "`skilltrial run --new` measures them."


Decision = Run | Regrade | Reuse | Skip | Broken | LeftOut


@dataclass(frozen=True, slots=True, eq=False)
class EntryPlan:
    """The decisions for one entry of a results file: one skill, on one model, in one tier.

    Attributes:
        at_start: The file as it was when the sweep was planned.
        parts: The parts of a fingerprint for which this sweep sets the current version.
    """

    home: ResultsHome
    tier: Tier
    target: Target
    model: str
    settings: Settings
    at_start: ResultsFile | None
    parts: frozenset[str]
    decisions: tuple[Decision, ...] = ()

    @property
    def stored(self) -> Entry | None:
        return entry_in(self.at_start, self.model, self.tier)


def decisions_in(entries: Iterable[EntryPlan]) -> list[Decision]:
    return [decision for entry in entries for decision in entry.decisions]


def runs_among(decisions: Iterable[Decision]) -> list[Run]:
    return [decision for decision in decisions if isinstance(decision, Run)]


def describe(
    key: CaseKey, reason: str, repeat: int = 1, seconds: float | None = None
) -> PlannedTrial:
    names = (key.suite.name, key.model, key.suite.tier, key.case.id, key.arm)
    return PlannedTrial(*names, reason, repeat, key.target.harness, seconds, key.variant.name)

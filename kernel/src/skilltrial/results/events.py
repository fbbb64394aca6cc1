"""What a sweep tells reporters and hooks as it runs, and what it leaves when it ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from skilltrial.base.problems import Problem
from skilltrial.model.suite import Arm, EvalCase, Suite, Tier, TriggerCase
from skilltrial.model.trial import Status, TrialError
from skilltrial.results.model import EvalRow, Row
from skilltrial.results.pairing import differ_in_skill_alone
from skilltrial.results.run_folder import RunFolder
from skilltrial.results.stored_trial import StoredTrial


@dataclass(frozen=True)
class PlannedTrial:
    """A trial that may run, or a case that cannot, and why. `seconds` is from stored results."""

    skill: str
    model: str
    tier: Tier
    case: str
    arm: Arm
    reason: str
    repeat: int = 1
    harness: str = ""
    seconds: float | None = None
    variant: str = ""


@dataclass(frozen=True)
class ChecksFinished:
    """Tier 0 ended. It comes before the plan."""

    problems: Sequence[Problem]
    skills: int
    suites: int


@dataclass(frozen=True)
class Planned:
    """The plan, before anything is spent.

    Attributes:
        trials: The most that will run. Settled and shared trigger queries take fewer.
        skipped: Cases that cannot be honoured, and `broken` those that cannot start.
        cached: Rows that are fresh, baselines included.
        recovered: Finished trials taken from the journal of an interrupted sweep.
        cost_usd: An estimate from stored results, which cover `costed` of the trials.
        notes: Endpoints and variables that suites set, models left out, and the like.
    """

    trials: Sequence[PlannedTrial]
    skipped: Sequence[PlannedTrial] = ()
    broken: Sequence[PlannedTrial] = ()
    cached: int = 0
    recovered: int = 0
    cost_usd: float | None = None
    costed: int = 0
    jobs: int = 1
    sandbox: str = ""
    notes: Sequence[str] = ()
    warnings: Sequence[Problem] = ()
    dry_run: bool = False


@dataclass(frozen=True)
class TrialStarted:
    """An attempt at a trial began. They are counted from 1."""

    trial_id: str
    trial: PlannedTrial
    attempt: int = 1


@dataclass(frozen=True)
class TrialRetried:
    """An attempt failed and will be made again after `delay` seconds, with `jobs` at once."""

    trial_id: str
    trial: PlannedTrial
    error: TrialError
    delay: float
    jobs: int


@dataclass(frozen=True)
class TrialFinished:
    """`remaining` is the most trials that may still finish; `cost_usd` is the sweep's so far."""

    trial_id: str
    trial: PlannedTrial
    stored: StoredTrial
    remaining: int
    cost_usd: float | None


@dataclass(frozen=True)
class CaseOutcome:
    """One selected case on one model, in one arm.

    `row` is None, and `status` is error, if the sweep ended before the case finished. A `cached`
    case was fresh and not run. `detail` is the reason for an error or a skip. `variant` names
    the `Variant` that was measured.
    """

    suite: Suite
    case: TriggerCase | EvalCase
    model: str
    arm: Arm
    status: Status
    row: Row | None
    detail: str = ""
    cached: bool = False
    trials: Sequence[StoredTrial] = ()
    variant: str = ""


@dataclass(frozen=True)
class CaseFinished:
    outcome: CaseOutcome


@dataclass(frozen=True)
class SweepOutcome:
    """How a sweep ended.

    Attributes:
        cases: Every selected case in every arm. Only `with_skill` affects the exit code.
        halted: Why it stopped early: a refused login, a spent quota or the budget.
        cost_usd: What this sweep spent, judge and retries included; None if unknown.
        problems: Tier 0 findings and warnings.
        written: The results files that changed.
    """

    exit_code: int
    cases: Sequence[CaseOutcome] = ()
    problems: Sequence[Problem] = ()
    run: RunFolder | None = None
    halted: str | None = None
    interrupted: bool = False
    trials: int = 0
    seconds: float = 0.0
    cost_usd: float | None = None
    caveats: Sequence[str] = ()
    written: Sequence[Path] = ()

    def twins(self, arm: Arm = "without_skill") -> list[tuple[CaseOutcome, EvalRow, EvalRow]]:
        """Each eval with its own row and its row in another arm. The rows are for `lift`."""
        others = {(c.suite.path, c.model, c.case.id): c.row for c in self.cases if c.arm == arm}
        return [
            (case, case.row, other)
            for case in self.cases
            if case.arm == "with_skill" and isinstance(case.row, EvalRow)
            if isinstance(other := others.get((case.suite.path, case.model, case.case.id)), EvalRow)
            if differ_in_skill_alone(case.row, other)
        ]


@dataclass(frozen=True)
class SweepFinished:
    outcome: SweepOutcome


SweepEvent = (
    ChecksFinished
    | Planned
    | TrialStarted
    | TrialRetried
    | TrialFinished
    | CaseFinished
    | SweepFinished
)

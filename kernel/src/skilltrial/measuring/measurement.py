"""What `measure` found."""

from collections.abc import Sequence
from dataclasses import dataclass

from skilltrial.model.suite import Tier
from skilltrial.results.blank_rows import broken_row
from skilltrial.results.events import CaseOutcome, Planned
from skilltrial.results.model import EvalRow
from skilltrial.results.scores import Lift, Score, lift, score


@dataclass(frozen=True)
class Measurement:
    """Each case's outcome in each variant, on each model.

    Attributes:
        planned: The plan. Under `dry_run` there is nothing else.
        halted: Why it stopped early: a refused login, a spent quota or the budget. The cases that
            it did not finish have the status `error`.
        trials: How many were run.
        cost_usd: What they cost, judge and retries included; None if unknown.
    """

    planned: Planned
    cases: Sequence[CaseOutcome] = ()
    halted: str | None = None
    interrupted: bool = False
    trials: int = 0
    cost_usd: float | None = None

    def of(self, variant: str, model: str | None = None) -> list[CaseOutcome]:
        """One variant's outcomes. Raises ValueError if `model` is needed to tell them apart."""
        models = sorted({case.model for case in self.cases})
        if model is None and len(models) > 1:
            raise ValueError(f"name one of the models: {', '.join(models)}")
        found = [c for c in self.cases if c.variant == variant and model in (None, c.model)]
        if self.cases and not found:
            raise ValueError(f'the variant "{variant}" was not measured on {model or models[0]}')
        return found

    def score(self, variant: str, model: str | None = None, tier: Tier | None = None) -> Score:
        """A variant's score. Raises ValueError if it has triggers and evals, and no `tier`."""
        cases = [case for case in self.of(variant, model) if tier in (None, case.suite.tier)]
        if len({case.suite.tier for case in cases}) > 1:
            raise ValueError("triggers and evals have a score each: name the tier")
        return score(
            case.row or broken_row(case.case, case.detail or "unfinished") for case in cases
        )

    def lift(self, variant: str, over: str, model: str | None = None) -> Lift | None:
        """One variant's evals minus another's; None if no eval was measured in both."""
        others = {(id(c.suite), c.case.id): c.row for c in self.of(over, model)}
        pairs = ((c.row, others.get((id(c.suite), c.case.id))) for c in self.of(variant, model))
        return lift((a, b) for a, b in pairs if isinstance(a, EvalRow) and isinstance(b, EvalRow))

"""How an authored case stands against its stored row."""

from dataclasses import dataclass
from typing import Literal

from skilltrial.model.suite import EvalCase, Suite, TriggerCase
from skilltrial.results.model import Row


@dataclass(frozen=True)
class CaseState:
    """An authored case, its stored row if it has one, and whether that row still holds.

    For a stale row, `reason` ends a sentence about the case: `has fewer runs than are asked for`.
    """

    suite: Suite
    case: TriggerCase | EvalCase
    row: Row | None
    state: Literal["fresh", "stale", "missing"]
    reason: str = ""

"""An eval's figures as schema 5 has them, from the results of its runs."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from skilltrial.model.trial import Graded, Measured, TrialResult
from skilltrial.results.model import (
    CaseSummary,
    Expectation,
    ExpectationNotes,
    Metrics,
    Spent,
    Timing,
)
from skilltrial.results.summary import pass_rate, rounded_mean

_SCHEMA_TYPES = ("file_exists", "file_absent", "regex", "not_regex", "command", "tool_call", "llm")
_SCHEMA_FIELDS = {"expect_exit": int} | dict.fromkeys(
    ("path", "pattern", "run", "cwd", "tool", "requires"), str
)


def eval_figures(valid: Sequence[TrialResult], shown: TrialResult) -> dict[str, Any]:
    """The fields of a row: the means of its valid runs, and the assertions of the one `shown`."""
    spent, calls = mean_spent([result.measured for result in valid]), shown.tool_calls
    return {
        "measured": spent,
        "expectations": tuple(map(_expectation, shown.graded)),
        "summary": _case_summary(shown.graded),
        "execution_metrics": None
        if calls is None
        else Metrics(tool_calls=calls or None, total_tool_calls=sum(calls.values())),
        "timing": Timing(
            total_tokens=Measured(**spent.to_data()).total_tokens if spent else None,
            executor_duration_seconds=rounded_mean((result.seconds for result in valid), 1),
        ),
    }


def mean_spent(parts: Sequence[Measured | None]) -> Spent | None:
    means: dict[str, Any] = {
        name: rounded_mean(
            (getattr(part, name, None) for part in parts), 6 if name == "cost_usd" else 0
        )
        for name in Measured.model_fields
    }
    return Spent(**means) if any(mean is not None for mean in means.values()) else None


def _expectation(graded: Graded) -> Expectation:
    spec = graded.spec
    known = spec.type in _SCHEMA_TYPES and not spec.negate
    fields = {k: v for k, v in spec.fields.items() if type(v) is _SCHEMA_FIELDS.get(k)}
    notes = ExpectationNotes(
        type=None if known else spec.type, negate=spec.negate or None, note=graded.note
    )
    return Expectation(
        type=spec.type if known else None,
        **fields,
        text=graded.text,
        passed=graded.passed,
        evidence=graded.evidence,
        source=spec.source,
        skilltrial=notes if notes.to_data() else None,
    )


def _case_summary(graded: Sequence[Graded]) -> CaseSummary:
    counts = Counter(item.passed for item in graded)
    return CaseSummary(
        passed=counts[True],
        failed=counts[False],
        total=len(graded),
        pass_rate=pass_rate(counts[True], counts[False]),
        skipped=counts[None] or None,
    )

"""One graded run of an eval, in skill-creator's shapes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from skilltrial.api import CaseOutcome, EvalRow, Measured, Report, StoredTrial

Data = dict[str, Any]


def present(**figures: Any) -> Data:
    return {name: value for name, value in figures.items() if value is not None}


@dataclass(frozen=True)
class Run:
    """`trial` is None when only the committed row is here."""

    case: CaseOutcome
    number: int
    passed: bool
    expectations: Sequence[Data]
    feedback: Sequence[Data]
    seconds: float | None
    measured: Measured
    tool_calls: dict[str, int] | None
    trial: StoredTrial | None = None

    @property
    def configuration(self) -> str:
        return "with_skill" if self.case.arm == "with_skill" else "without_skill"

    @property
    def summary(self) -> Data:
        """In a failed run, skipped assertions count in the total: halting must not flatter it."""
        verdicts = [expectation["passed"] for expectation in self.expectations]
        passed, failed, skipped = (verdicts.count(verdict) for verdict in (True, False, None))
        row = self.case.row
        if not verdicts and isinstance(row, EvalRow) and row.summary:
            passed, failed = row.summary.passed, row.summary.total - row.summary.passed
        total = passed + failed + (0 if self.passed else skipped)
        rate = round(passed / total, 4) if total else float(self.passed)
        return present(
            passed=passed, failed=failed, total=total, pass_rate=rate, skipped=skipped or None
        )

    @property
    def timing(self) -> Data:
        return present(
            total_tokens=self.measured.total_tokens,
            duration_ms=None if self.seconds is None else round(self.seconds * 1000),
            total_duration_seconds=self.seconds,
            executor_duration_seconds=self.seconds,
        )

    @property
    def metrics(self) -> Data:
        calls = self.tool_calls
        return (
            {} if calls is None else {"tool_calls": calls, "total_tool_calls": sum(calls.values())}
        )

    @property
    def grading(self) -> Data:
        return present(
            expectations=list(self.expectations),
            summary=self.summary,
            execution_metrics=self.metrics or None,
            timing=self.timing or None,
            eval_feedback={"suggestions": list(self.feedback)} if self.feedback else None,
        )


def as_sampled(report: Report, case: CaseOutcome) -> CaseOutcome:
    """The case as it was before a rerun of chosen cases, which may move no rate."""
    row = case.row
    if not (isinstance(row, EvalRow) and row.notes.sample):
        return case
    wanted = (case.model, row.id, case.arm, row.notes.fingerprint)
    for run in reversed(report.runs):
        trials = [
            trial
            for trial in run.trials()
            if (trial.record.model, trial.record.case, trial.record.arm, trial.record.fingerprint)
            == wanted
            and not trial.record.second_try
        ]
        if sorted(t.record.result.status == "pass" for t in trials) == sorted(row.sample):
            return replace(case, trials=trials)
    # Without its trials, all that is known of the sample is its verdicts.
    notes = row.notes.model_copy(update={"repeats": row.sample})
    known = EvalRow(id=row.id, passed=all(row.sample), skilltrial=notes)
    return replace(case, row=known, trials=())


def runs_of(case: CaseOutcome) -> Iterator[Run]:
    """The runs that have a verdict. An error is never a score, so it is not among them."""
    for trial in case.trials:
        result = trial.record.result
        if result.status in ("pass", "fail"):
            yield Run(
                case,
                trial.record.repeat,
                result.status == "pass",
                _expectations(result.graded),
                [remark.model_dump() for remark in result.feedback],
                None if result.seconds is None else round(result.seconds, 3),
                result.measured or Measured(),
                result.tool_calls,
                trial,
            )
    row = case.row
    if not case.trials and isinstance(row, EvalRow) and row.verdicts:
        spent = {name: getattr(row.measured, name, None) for name in Measured.model_fields}
        yield Run(
            case,
            1,
            all(row.verdicts),
            _expectations(row.expectations or ()),
            [remark.to_data() for remark in row.notes.feedback or ()],
            row.seconds,
            Measured(**spent),
            row.execution_metrics.tool_calls if row.execution_metrics else None,
        )


def _expectations(graded: Sequence[Any]) -> list[Data]:
    return [{"text": g.text, "passed": g.passed, "evidence": g.evidence} for g in graded]

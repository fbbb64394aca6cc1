"""From a group's trials to its stored row, and from rows to a summary."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from skilltrial.model.suite import EvalCase, TriggerCase
from skilltrial.model.trial import Graded, Measured, TrialResult
from skilltrial.planning.work import Group
from skilltrial.results.hashes import spec_hashes
from skilltrial.results.model import (
    CaseSummary,
    EvalRow,
    Expectation,
    ExpectationNotes,
    Metrics,
    Remark,
    Row,
    RowNotes,
    Spent,
    Timing,
    TriggerRow,
)
from skilltrial.results.statistics import settled
from skilltrial.results.summary import pass_rate, rounded_mean
from skilltrial.trial.activation import not_offered_cause

_SCHEMA_TYPES = ("file_exists", "file_absent", "regex", "not_regex", "command", "tool_call", "llm")
_SCHEMA_FIELDS = {"expect_exit": int} | dict.fromkeys(
    ("path", "pattern", "run", "cwd", "tool", "requires"), str
)


def bare_row(group: Group, **notes: Any) -> Row:
    """The row of a case that was not run."""
    case = group.case
    several = len(group.unit.home.of_tier(group.unit.tier)) > 1
    notes["suite"] = group.unit.home.label(group.suite) if several else None
    notes.setdefault("skipped", group.skip)
    error = group.error and f"setup: {group.error}"
    spec_hash = None if group.error else next(iter(spec_hashes(case)), None)
    if isinstance(case, TriggerCase):
        notes.setdefault("error", error)
        return TriggerRow(
            query=case.query,
            should_trigger=case.should_trigger,
            spec_hash=spec_hash,
            skilltrial=RowNotes(**notes),
        )
    hashes: dict[str, Any] = {
        "spec_hash" if group.arm == "with_skill" else "fingerprint": spec_hash
    }
    return EvalRow(
        id=case.id, name=case.name, runtime_error=error, skilltrial=RowNotes(**notes), **hashes
    )


def measured_row(group: Group, results: Sequence[TrialResult]) -> Row:
    notes = {
        "fingerprint": group.fingerprint,
        "setup": group.setup,
        "planned": group.planned,
        "agent_version": next((r.agent_version for r in results if r.agent_version), None),
        "notices": tuple(dict.fromkeys(n for r in results for n in r.notices)) or None,
    }
    build = _eval_row if isinstance(group.case, EvalCase) else _trigger_row
    return build(group, results, notes)


def _trigger_row(group: Group, results: Sequence[TrialResult], notes: dict[str, Any]) -> Row:
    assert isinstance(group.case, TriggerCase)
    hits = [group.hit(result) for result in results]
    valid = [result for result, hit in zip(results, hits, strict=True) if hit is not None]
    missed = [result for result, hit in zip(results, hits, strict=True) if hit is False]
    fires = settled(hits.count(True), len(missed), group.planned, group.settings.trigger_threshold)
    unloaded = f"setup: {not_offered_cause(group.suite.name)}"
    faults = (r.error or unloaded for r, hit in zip(results, hits, strict=True) if hit is None)
    row = bare_row(
        group,
        **notes,
        error=str(next(faults, "the sweep ended first")) if fires is None else None,
        errors=hits.count(None) or None,
        stopped_early=(fires is not None and len(results) < group.planned) or None,
        fired_instead=dict(Counter(name for r in missed for name in r.fired)) or None,
        run_cost_usd=rounded_mean((result.cost_usd for result in valid), 6),
    )
    if fires is None:
        return row
    figures = {
        "hits": hits.count(True),
        "runs": len(valid),
        "passed": fires == group.case.should_trigger,
        "avg_run_seconds": rounded_mean((result.seconds for result in valid), 1),
    }
    return row.model_copy(update=figures)


def _eval_row(group: Group, results: Sequence[TrialResult], notes: dict[str, Any]) -> Row:
    valid = [result for result in results if not result.error]
    notes |= {"twin": group.twin, "errors": len(results) - len(valid) or None}
    if not valid:
        seconds = rounded_mean((result.seconds for result in results), 1)
        timing = None if seconds is None else Timing(executor_duration_seconds=seconds)
        failure = {"runtime_error": str(results[0].error), "timing": timing}
        return bare_row(group, **notes).model_copy(update=failure)
    graded = [result for result in valid if result.status != "skipped"]
    verdicts = tuple(result.status == "pass" for result in graded)
    for_lift = tuple(r.lift_passed for r in graded if r.lift_passed is not None)
    shown = next((result for result in graded if result.status == "fail"), (graded or valid)[0])
    loaded = [result.skill_loaded for result in valid if result.skill_loaded is not None]
    remarks = {f.assertion: Remark(**f.model_dump()) for r in valid for f in r.feedback}
    nothing = "every assertion was skipped" if shown.graded else "the case has no assertions"
    row = bare_row(
        group,
        **notes,
        skipped=None if graded else nothing,
        repeats=verdicts if group.planned > 1 and graded else None,
        lift_repeats=for_lift if for_lift != verdicts else None,
        skill_loaded=any(loaded) if loaded and group.arm != "without_skill" else None,
        hit_turn_limit=any(result.hit_turn_limit for result in valid) or None,
        judge_version=shown.judge_version,
        judge_measured=_spent([result.judge_measured for result in valid]),
        feedback=tuple(remarks.values()) or None,
    )
    spent = _spent([result.measured for result in valid])
    calls = shown.tool_calls
    figures = {
        "passed": all(verdicts) if verdicts else None,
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
    return row.model_copy(update=figures)


def _spent(parts: Sequence[Measured | None]) -> Spent | None:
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

"""`benchmark.json`: every run of one skill on one model, and each configuration's statistics."""

from collections.abc import Iterator, Sequence
from statistics import fmean, stdev

from skilltrial.api import CaseOutcome, EvalCase, EvalRow, wording
from skilltrial_reporter_skill_creator.runs import Data, Run, present

_DELTA_PLACES = {"pass_rate": 2, "time_seconds": 1, "tokens": 0}


def identity(case: CaseOutcome) -> Data:
    """skill-creator's ids are integers, so one that reads as an integer becomes one again."""
    text = case.case.id
    numeric = text.isascii() and text.isdigit() and len(text) < 16 and str(int(text)) == text
    name = case.case.name if isinstance(case.case, EvalCase) else None
    return {"eval_id": int(text) if numeric else text, "eval_name": name or text}


def benchmark(
    metadata: Data, cases: Sequence[CaseOutcome], runs: Sequence[Run], notes: Sequence[str]
) -> Data:
    setups = [case.row.notes.setup for case in cases if case.row]
    judges = sorted({judge for setup in setups if setup for judge in setup.judges or ()})
    own, other = (
        [r for r in runs if r.configuration == c] for c in ("with_skill", "without_skill")
    )
    summary = {"with_skill": _statistics(own), "without_skill": _statistics(other)}
    if delta := _delta(own, other):
        summary["delta"] = delta
    return {
        "metadata": metadata
        | {
            "analyzer_model": ", ".join(judges),
            "evals_run": list(dict.fromkeys(identity(run.case)["eval_id"] for run in runs)),
            "runs_per_configuration": max((run.number for run in runs), default=1),
        },
        "runs": [
            identity(run.case)
            | {"configuration": run.configuration, "run_number": run.number}
            | {"result": _result(run), "expectations": list(run.expectations), "notes": []}
            for run in runs
        ],
        "run_summary": summary,
        "notes": [*notes, *_gaps(cases)],
    }


def _result(run: Run) -> Data:
    return run.summary | present(
        time_seconds=run.seconds,
        tokens=run.measured.total_tokens,
        tool_calls=run.metrics.get("total_tool_calls"),
        cost_usd=run.measured.cost_usd,
    )


def _statistics(runs: Sequence[Run]) -> Data:
    results, found = [_result(run) for run in runs], {}
    for name in (*_DELTA_PLACES, "cost_usd"):
        if values := [result[name] for result in results if name in result]:
            spread = stdev(values) if len(values) > 1 else 0.0
            figures = {
                "mean": fmean(values),
                "stddev": spread,
                "min": min(values),
                "max": max(values),
            }
            found[name] = {key: round(value, 4) for key, value in figures.items()}
    return found


def _delta(own: Sequence[Run], other: Sequence[Run]) -> Data:
    """Over the evals graded in both configurations, so that an error cannot move it."""
    keys = [{(run.case.suite.path, run.case.case.id) for run in side} for side in (own, other)]
    both = keys[0] & keys[1]
    ours, theirs = (
        _statistics([run for run in side if (run.case.suite.path, run.case.case.id) in both])
        for side in (own, other)
    )
    return {
        name: f"{ours[name]['mean'] - theirs[name]['mean']:+z.{places}f}"
        for name, places in _DELTA_PLACES.items()
        if name in ours and name in theirs
    }


def _gaps(cases: Sequence[CaseOutcome]) -> Iterator[str]:
    for case in cases:
        subject = f"Eval {case.case.id} ({case.arm})"
        if case.row and case.row.notes.errors and case.row.verdicts:
            yield f"{subject}: {wording.counted(case.row.notes.errors, 'run')} ended in error."
        elif case.status in ("error", "skipped"):
            yield f"{subject} was not measured: {wording.reasons(case)[0][0]}"
        if case.row and case.row.notes.sample:
            yield f"{subject} was rerun by choice. Its earlier runs are the ones that count."
        if not case.trials and isinstance(case.row, EvalRow) and len(case.row.verdicts) > 1:
            yield (
                f"{subject} passed {sum(case.row.verdicts)} of {len(case.row.verdicts)} runs. Its "
                "run folder is not here, so only one is shown: the first that failed, if any did."
            )

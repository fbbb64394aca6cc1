"""`report.json`: scores, and every case with its stored row and its trials."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from skilltrial.api import (
    CaseOutcome,
    Report,
    Reporter,
    SweepOutcome,
    __version__,
    by_skill,
    display_path,
    lift,
    outcome_of,
    score,
    wording,
    write_atomically,
)
from skilltrial_reporter_evaluation.rollup import lift_data, score_data, tidy
from skilltrial_reporter_evaluation.units import TIERS

FORMAT = 1


class JsonReport(Reporter):
    """Covers the sweep that just ended, else the selected results."""

    def render(self, report: Report, output: Path) -> Sequence[Path]:
        outcome, root = outcome_of(report), report.project.root
        facts = ("exit_code", "halted", "interrupted", "trials", "seconds", "cost_usd")
        document = {
            "format": FORMAT,
            "tool_version": __version__,
            "caveats": list(outcome.caveats),
            "sweep": report.sweep and {name: getattr(outcome, name) for name in facts},
            "scores": list(_scores(outcome)),
            "cases": [_case(case, root) for case in outcome.cases],
        }
        output.mkdir(parents=True, exist_ok=True)
        write_atomically(output / "report.json", json.dumps(document, indent=2).encode() + b"\n")
        return [output / "report.json"]


def _scores(outcome: SweepOutcome) -> Iterator[dict[str, Any]]:
    for _, model, part in by_skill(outcome):
        for tier in TIERS:
            cases = [c for c in part.cases if c.arm == "with_skill" and c.suite.tier == tier]
            if not cases:
                continue
            suite = cases[0].suite
            statuses: list[str] = [case.status for case in cases]
            data = {"plugin": suite.bundle, "skill": suite.name, "model": model, "tier": tier}
            counts = {"passed": "pass", "failed": "fail", "errored": "error", "skipped": "skipped"}
            figures = score_data(score(case.row for case in cases if case.row))
            figures |= {name: statuses.count(status) for name, status in counts.items()}
            if tier == "evals":
                figures["lift"] = lift_data(lift(pair[1:] for pair in part.twins()))
                old = lift(pair[1:] for pair in part.twins("old_skill"))
                figures["old_skill_lift"] = lift_data(old)
            yield tidy(data | figures)


def _case(case: CaseOutcome, root: Path) -> dict[str, Any]:
    trials = [
        {
            "repeat": trial.record.repeat,
            "status": trial.record.result.status,
            "seconds": trial.record.result.seconds,
            "cost_usd": trial.record.result.cost_usd,
            "folder": display_path(trial.path, root),
        }
        for trial in case.trials
    ]
    return {
        "plugin": case.suite.bundle,
        "skill": case.suite.name,
        "model": case.model,
        "tier": case.suite.tier,
        "case": case.case.id,
        "arm": case.arm,
        "status": case.status,
        "path": display_path(case.case.file or case.suite.path, root),
        "line": case.case.line,
        "reasons": [{"text": text, "evidence": seen} for text, seen in wording.reasons(case)],
        "row": case.row and case.row.to_data(),
        "trials": trials,
    }

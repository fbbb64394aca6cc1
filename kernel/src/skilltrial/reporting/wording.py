"""Figures and failures in words, so that every report says them alike. Nothing here is escaped."""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from skilltrial.model.suite import Suite
from skilltrial.results.events import CaseOutcome
from skilltrial.results.model import EvalRow, Expectation, TriggerRow
from skilltrial.results.scores import Lift, Score
from skilltrial.results.statistics import Interval, Paired
from skilltrial.results.stored_trial import StoredTrial


def counted(number: int, noun: str) -> str:
    """`1 case`, `2 cases`."""
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"


def percent(share: float) -> str:
    """A whole percentage. Only all is 100%, and only none is 0%."""
    whole = int(share * 100 + 0.5)
    return f"{min(99, max(1, whole)) if 1e-9 < share < 1 - 1e-9 else whole}%"


def points(difference: float) -> str:
    """A signed difference of two rates, in percentage points."""
    size = percent(abs(difference))[:-1]
    return size if size == "0" else f"{'+' if difference > 0 else '-'}{size}"


def dollars(amount: float) -> str:
    size = abs(amount)
    return f"{'-' if amount < 0 else ''}${size:,.{4 if 0 < size < 1 else 2}f}"


def rate(interval: Interval) -> str:
    """`92% (65% to 99%)`."""
    return f"{percent(interval.value)} ({percent(interval.low)} to {percent(interval.high)})"


def passes(score: Score) -> str:
    """`3/4`, with the cases that stay out of the rate, or count by an earlier run, beside it."""
    apart = [counted(score.errored, "error")] if score.errored else []
    apart += [f"{score.skipped:,} skipped"] if score.skipped else []
    apart += [f"{score.rerun:,} rerun by choice"] if score.rerun else []
    graded = f"{score.passed}/{score.passed + score.failed}"
    return f"{graded} ({', '.join(apart)})" if apart else graded


def repeats(score: Score) -> str:
    """`pass@3 90%, pass^3 50%`; empty without repeats."""
    if score.pass_at_k is None or score.pass_all_k is None:
        return ""
    return f"pass@{score.k} {percent(score.pass_at_k)}, pass^{score.k} {percent(score.pass_all_k)}"


def difference(paired: Paired) -> str:
    """`+50 points (-12 to +79)`."""
    interval = paired.difference
    return f"{points(interval.value)} points ({points(interval.low)} to {points(interval.high)})"


def tally(paired: Paired) -> str:
    """Wins, ties and losses, and what it would take to settle an inconclusive difference."""
    parts = counted(paired.wins, "win"), counted(paired.ties, "tie"), counted(paired.losses, "loss")
    needed = f"; about {paired.cases_needed:,} cases would settle it" if paired.cases_needed else ""
    return ", ".join(parts) + needed


def added(lift: Lift) -> str:
    """What the skill adds to a case in time, tokens and cost; empty if none was measured."""
    parts = [] if lift.seconds is None else [f"{lift.seconds:+z.1f}s"]
    parts += [] if lift.tokens is None else [f"{lift.tokens:+z,.0f} tokens"]
    if lift.cost_usd is not None:
        parts.append(f"{'' if lift.cost_usd < 0 else '+'}{dollars(lift.cost_usd)}")
    return ", ".join(parts)


def reasons(outcome: CaseOutcome) -> list[tuple[str, str]]:
    """Why a case did not pass: each a statement, with its evidence or an empty string."""
    row = outcome.row
    if outcome.status == "pass":
        return []
    if outcome.status != "fail" or row is None:
        stored = row and (row.error or row.notes.skipped)
        usual = "no assertion was graded" if outcome.status == "skipped" else "it did not finish"
        statement, _, rest = (outcome.detail or stored or usual).strip().partition("\n")
        checks = row.expectations if isinstance(row, EvalRow) and not row.error else None
        causes = dict.fromkeys(checked.evidence for checked in checks or ())
        # A repeat that failed is worth knowing of, though another ended in error.
        graded = row.expectations if isinstance(row, EvalRow) else None
        return [(statement, rest or "\n".join(causes)), *_unmet(graded or ())]
    if isinstance(row, TriggerRow):
        return [(firing(row), "")]
    found = _unmet(row.expectations or ())
    if len(row.verdicts) > 1:
        found.append((f"passed {sum(row.verdicts)} of {len(row.verdicts)} repeats", ""))
    if row.notes.skill_loaded is False and outcome.arm == "with_skill":
        found.append(("the agent never loaded the skill", ""))
    if row.notes.hit_turn_limit:
        found.append(("the agent reached its turn limit", ""))
    return found or [("it failed; the results hold no evidence", "")]


def witness(outcome: CaseOutcome) -> StoredTrial | None:
    """The first of a case's trials that shows why it ended as it did."""
    row = outcome.row

    def shows(trial: StoredTrial) -> bool:
        result = trial.record.result
        if isinstance(row, TriggerRow) and outcome.status != "error":
            expected = (outcome.suite.name in result.fired) == row.should_trigger
            return not result.error and expected == row.passed
        return result.status == outcome.status

    return next(filter(shows, outcome.trials), next(iter(outcome.trials), None))


def firing(row: TriggerRow) -> str:
    """What a trigger query should do, what it did, and which skills fired instead."""
    wanted = "should fire" if row.should_trigger else "should not fire"
    if row.hits is None or row.runs is None:
        return wanted
    others = sorted((row.notes.fired_instead or {}).items(), key=lambda item: (-item[1], item[0]))
    instead = "".join(f"; {name} fired in {runs}" for name, runs in others)
    return f"{wanted}, and fired in {row.hits} of {counted(row.runs, 'run')}{instead}"


def suite_tags(suites: Iterable[Suite]) -> dict[Path, str]:
    """` in other.yaml`, for each suite whose skill has several of its tier, as ids can repeat."""
    rivals: dict[tuple[str, str, str], set[Path]] = {}
    for suite in suites:
        rivals.setdefault((suite.bundle, suite.name, suite.tier), set()).add(suite.path)
    several = [(paths, os.path.commonpath(paths)) for paths in rivals.values() if len(paths) > 1]
    return {p: f" in {p.relative_to(top).as_posix()}" for paths, top in several for p in paths}


def file_name(text: str) -> str:
    """A name that is safe as one part of a path. Text that had to change gains a hash."""
    name = re.sub(r"[^A-Za-z0-9_.@-]+", "-", text).strip(".-")[:60]
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:6]
    return name if name and name == text else f"{name or 'case'}-{digest}"


def _unmet(checks: Iterable[Expectation]) -> list[tuple[str, str]]:
    return [(f"not met: {c.text}", _evidence(c)) for c in checks if c.passed is False]


def _evidence(expectation: Expectation) -> str:
    note = expectation.skilltrial and expectation.skilltrial.note
    return f"{expectation.evidence}\n({note})" if note else expectation.evidence

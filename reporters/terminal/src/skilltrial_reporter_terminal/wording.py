"""Figures and failures in words, so that every report says them alike. Nothing here is escaped."""

from skilltrial.api import CaseOutcome, Expectation, Interval, Paired, Score, TriggerRow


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
    """`3/4`, with the cases that stay out of the rate beside it."""
    apart = [counted(score.errored, "error")] if score.errored else []
    apart += [f"{score.skipped:,} skipped"] if score.skipped else []
    graded = f"{score.passed}/{score.passed + score.failed}"
    return f"{graded} ({', '.join(apart)})" if apart else graded


def difference(paired: Paired) -> str:
    """`+50 points (-12 to +79)`."""
    interval = paired.difference
    return f"{points(interval.value)} points ({points(interval.low)} to {points(interval.high)})"


def tally(paired: Paired) -> str:
    """Wins, ties and losses, and what it would take to settle an inconclusive difference."""
    parts = counted(paired.wins, "win"), counted(paired.ties, "tie"), counted(paired.losses, "loss")
    needed = f"; about {paired.cases_needed:,} cases would settle it" if paired.cases_needed else ""
    return ", ".join(parts) + needed


def reasons(outcome: CaseOutcome) -> list[tuple[str, str]]:
    """Why a case did not pass: each a statement, with its evidence or an empty string."""
    row = outcome.row
    if outcome.status == "pass":
        return []
    if outcome.status != "fail" or row is None:
        stored = row and (row.error or row.notes.skipped)
        usual = "no assertion was graded" if outcome.status == "skipped" else "it did not finish"
        statement, _, rest = (outcome.detail or stored or usual).strip().partition("\n")
        return [(statement, rest)]
    if isinstance(row, TriggerRow):
        return [(firing(row), "")]
    found = [(e.text, _evidence(e)) for e in row.expectations or () if e.passed is False]
    if len(row.verdicts) > 1:
        found.append((f"passed {sum(row.verdicts)} of {len(row.verdicts)} repeats", ""))
    if row.notes.skill_loaded is False and outcome.arm == "with_skill":
        found.append(("the agent never loaded the skill", ""))
    if row.notes.hit_turn_limit:
        found.append(("the agent reached its turn limit", ""))
    return found or [("it failed; the results hold no evidence", "")]


def firing(row: TriggerRow) -> str:
    """What a trigger query should do, what it did, and which skills fired instead."""
    wanted = "should fire" if row.should_trigger else "should not fire"
    if row.hits is None or row.runs is None:
        return wanted
    others = sorted((row.notes.fired_instead or {}).items(), key=lambda item: (-item[1], item[0]))
    instead = "".join(f"; {name} fired in {runs}" for name, runs in others)
    return f"{wanted}, and fired in {row.hits} of {counted(row.runs, 'run')}{instead}"


def _evidence(expectation: Expectation) -> str:
    note = expectation.skilltrial and expectation.skilltrial.note
    return f"{expectation.evidence}\n({note})" if note else expectation.evidence

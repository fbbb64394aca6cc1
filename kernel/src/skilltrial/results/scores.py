"""Rates and comparisons from stored rows. Errors and skips stay out of them, and are counted."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean

from skilltrial.results.model import EvalEntry, EvalRow, Row
from skilltrial.results.statistics import Interval, Paired, paired, pass_all_k, pass_at_k, wilson


@dataclass(frozen=True)
class Score:
    """`rate` is the mean over cases of each case's share of passing repeats.

    `k` is the fewest valid repeats that a graded case has. pass@k and pass^k need it above 1.
    """

    passed: int
    failed: int
    errored: int
    skipped: int
    rate: Interval | None
    k: int
    pass_at_k: float | None
    pass_all_k: float | None
    flaky: tuple[str, ...]


def verdicts_of(row: Row) -> tuple[bool, ...]:
    if isinstance(row, EvalRow):
        return row.verdicts
    return (bool(row.passed),) if row.status in ("pass", "fail") else ()


def score(rows: Iterable[Row]) -> Score:
    """The score of any rows: one entry's, or those of several skills together."""
    rows = list(rows)
    counts = Counter(row.status for row in rows)
    graded = [(row.id, verdicts) for row in rows if (verdicts := verdicts_of(row))]
    k = min((len(verdicts) for _, verdicts in graded), default=0)

    def mean(chance: Callable[[int, int, int], float]) -> float | None:
        return fmean(chance(sum(v), len(v), k) for _, v in graded) if k > 1 else None

    return Score(
        passed=counts["pass"],
        failed=counts["fail"],
        errored=counts["error"],
        skipped=counts["skipped"],
        rate=wilson(fmean(fmean(v) for _, v in graded), len(graded)) if graded else None,
        k=k,
        pass_at_k=mean(pass_at_k),
        pass_all_k=mean(pass_all_k),
        flaky=tuple(name for name, verdicts in graded if len(set(verdicts)) > 1),
    )


@dataclass(frozen=True)
class Lift:
    """The skill's arm minus another, over the cases measured in both.

    `seconds`, `tokens` and `cost_usd` are mean changes per case. `never_loaded` is True if the
    skill is known not to have loaded in any of these cases, so the difference is not its doing.
    """

    paired: Paired
    with_rate: float
    without_rate: float
    seconds: float | None
    tokens: float | None
    cost_usd: float | None
    never_loaded: bool


def twins(entry: EvalEntry, *, old_skill: bool = False) -> list[tuple[EvalRow, EvalRow]]:
    """Each row with its baseline, or older skill's row, if both are of one version of the case."""
    snapshot = (entry.skilltrial and entry.skilltrial.old_skill) if old_skill else entry.baseline
    others: dict[str, list[EvalRow]] = {}
    for other in (snapshot.results if snapshot else None) or ():
        others.setdefault(other.id, []).append(other)
    pairs = []
    for row in entry.results:
        fitting = [other for other in others.get(row.id, ()) if _comparable(row, other)]
        fitting.sort(key=lambda other: other.notes.suite != row.notes.suite)
        pairs += [(row, other) for other in fitting[:1]]
    return pairs


def _comparable(row: EvalRow, other: EvalRow) -> bool:
    if row.notes.twin and other.notes.twin:
        return row.notes.twin == other.notes.twin
    return not (row.spec_hash and other.fingerprint) or row.spec_hash == other.fingerprint


def _lift_verdicts(row: EvalRow) -> Sequence[bool]:
    special = row.notes.lift_repeats
    return row.verdicts if special is None or not row.verdicts else special


def lift(pairs: Iterable[tuple[EvalRow, EvalRow]]) -> Lift | None:
    """The lift over pairs from `twins`; None if no case was measured in both arms."""
    valid = [(a, b) for a, b in pairs if _lift_verdicts(a) and _lift_verdicts(b)]
    rates = [(fmean(_lift_verdicts(a)), fmean(_lift_verdicts(b))) for a, b in valid]
    comparison = paired([a - b for a, b in rates])
    if comparison is None:
        return None

    def change(figure: Callable[[EvalRow], float | None]) -> float | None:
        both = [(figure(a), figure(b)) for a, b in valid]
        known = [a - b for a, b in both if a is not None and b is not None]
        return fmean(known) if known else None

    return Lift(
        paired=comparison,
        with_rate=fmean(a for a, _ in rates),
        without_rate=fmean(b for _, b in rates),
        seconds=change(lambda row: row.seconds),
        tokens=change(_tokens),
        cost_usd=change(lambda row: row.measured.cost_usd if row.measured else None),
        never_loaded=all(row.notes.skill_loaded is False for row, _ in valid),
    )


def _tokens(row: EvalRow) -> float | None:
    counts = [n for name, n in row.measured or () if name.endswith("_tokens") and n is not None]
    return sum(counts) if counts else None

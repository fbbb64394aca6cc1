"""Closed-form statistics for small suites. The unit is the case, never the run."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

Z = 1.959964
_ALPHA = 0.05
_POWER_FACTOR = 7.85  # (z for a two-sided 5% test + z for 80% power) squared
_FEWEST_UNTIED = 6  # With fewer, no sign-flip test can reach 5%.
_EXACT_WORK = 2_000_000


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% interval."""

    value: float
    low: float
    high: float


def wilson(rate: float, cases: int) -> Interval:
    """The Wilson score interval of a mean pass rate over some cases."""
    spread = Z * math.sqrt(rate * (1 - rate) / cases + Z**2 / (4 * cases**2))
    centre, scale = rate + Z**2 / (2 * cases), 1 + Z**2 / cases
    low, high = (centre - spread) / scale, (centre + spread) / scale
    return Interval(rate, min(rate, max(0.0, low)), max(rate, min(1.0, high)))


def padded_interval(differences: Sequence[float]) -> Interval:
    """The mean paired difference; its interval adds a case at +1 and one at -1 (Bonett-Price)."""
    count = len(differences) + 2
    mean = sum(differences) / count
    variance = (sum(d * d for d in differences) + 2) / count - mean**2
    spread = Z * math.sqrt(variance / count)
    value = sum(differences) / len(differences)
    return Interval(value, max(-1.0, mean - spread), min(1.0, mean + spread))


def sign_flip(differences: Sequence[float]) -> float:
    """The share of sign patterns whose sum is at least as far from zero as the observed one.

    It is exact unless that would take seconds, by when the normal approximation is close.
    """
    exact = [Fraction(d).limit_denominator(10**6) for d in differences if abs(d) > 1e-12]
    scale = math.lcm(*(d.denominator for d in exact))
    steps = [int(d * scale) for d in exact]
    observed = abs(sum(steps))
    if len(steps) * min(2 ** len(steps), sum(map(abs, steps))) > _EXACT_WORK:
        return math.erfc(observed / math.sqrt(2 * sum(step * step for step in steps)))
    sums = Counter({0: 1})
    for step in steps:
        following: Counter[int] = Counter()
        for total, ways in sums.items():
            following[total + step] += ways
            following[total - step] += ways
        sums = following
    return float(sum(n for total, n in sums.items() if abs(total) >= observed) / 2 ** len(steps))


@dataclass(frozen=True)
class Paired:
    """A comparison of the same cases in two arms.

    `cases_needed` is, when inconclusive, about how many cases would settle a difference of the
    size seen. It is None when no difference was seen.
    """

    difference: Interval
    wins: int
    ties: int
    losses: int
    p_value: float
    verdict: Literal["helps", "hurts", "inconclusive"]
    cases_needed: int | None

    @property
    def cases(self) -> int:
        return self.wins + self.ties + self.losses


def paired(differences: Sequence[float]) -> Paired | None:
    """Compares per-case differences in pass rate. A verdict needs test and interval to agree."""
    if not differences:
        return None
    count = len(differences)
    interval, p_value = padded_interval(differences), sign_flip(differences)
    wins, losses = sum(d > 1e-12 for d in differences), sum(d < -1e-12 for d in differences)
    tally = (interval, wins, count - wins - losses, losses, p_value)
    if p_value <= _ALPHA and (interval.low > 0 or interval.high < 0):
        return Paired(*tally, "helps" if interval.low > 0 else "hurts", None)
    needed = None
    if abs(interval.value) > 1e-12:
        variance = sum((d - interval.value) ** 2 for d in differences) / max(1, count - 1)
        for_power = _POWER_FACTOR * variance / interval.value**2
        for_test = _FEWEST_UNTIED * count / (wins + losses)
        needed = max(count + 1, math.ceil(for_power), math.ceil(for_test))
    return Paired(*tally, "inconclusive", needed)


def pass_at_k(passes: int, runs: int, k: int) -> float:
    """The unbiased chance that at least one of k runs passes. Needs k <= runs."""
    return 1 - math.comb(runs - passes, k) / math.comb(runs, k)


def pass_all_k(passes: int, runs: int, k: int) -> float:
    """The unbiased chance that all of k runs pass: pass^k. Needs k <= runs."""
    return math.comb(passes, k) / math.comb(runs, k)


def quorum(runs: int, threshold: float) -> int:
    """The fewest hits of `runs` whose rate reaches the threshold."""
    return max(1, math.ceil(runs * threshold - 1e-9))


def settled(hits: int, misses: int, runs: int, threshold: float) -> bool | None:
    """Whether the skill fires, or None while the remaining runs could still decide either way."""
    needed = quorum(runs, threshold)
    if hits >= needed:
        return True
    return False if misses > runs - needed else None

import itertools
import random
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skilltrial.results import statistics as stats
from skilltrial.results.summary import rounded

DIFFERENCES = st.lists(
    st.sampled_from([-1, -2 / 3, -1 / 3, 0, 1 / 3, 2 / 3, 1]), min_size=1, max_size=9
)


@pytest.mark.parametrize(
    ("passes", "cases", "low", "high"),
    [(3, 3, 0.439, 1), (8, 10, 0.490, 0.943), (30, 30, 0.886, 1)],
)
def test_wilson_matches_the_published_values(passes, cases, low, high):
    found = stats.wilson(passes / cases, cases)
    assert (found.low, found.high) == pytest.approx((low, high), abs=5e-4)


@given(DIFFERENCES)
def test_the_sign_flip_test_is_exact(differences):
    patterns = list(itertools.product((1, -1), repeat=len(differences)))
    sums = (abs(sum(s * d for s, d in zip(p, differences, strict=True))) for p in patterns)
    share = sum(total >= abs(sum(differences)) - 1e-9 for total in sums) / len(patterns)
    assert stats.sign_flip(differences) == pytest.approx(share)


@given(DIFFERENCES)
def test_swapping_the_arms_mirrors_the_lift_and_no_interval_is_a_point(differences):
    one, other = (
        stats.padded_interval(differences),
        stats.padded_interval([-d for d in differences]),
    )
    assert (one.low, one.value) == pytest.approx((-other.high, -other.value))
    assert -1 <= one.low < one.high <= 1


@pytest.mark.parametrize(
    ("differences", "verdict"),
    [
        ([1] * 5, "inconclusive"),
        ([1] * 6, "helps"),
        ([-1] * 6, "hurts"),
        ([0] * 40, "inconclusive"),
    ],
)
def test_six_cases_must_move_before_there_is_a_verdict(differences, verdict):
    assert stats.paired(differences).verdict == verdict


@pytest.mark.parametrize("cases", [3, 5, 10, 30])
@pytest.mark.parametrize("repeats", [1, 3])
@pytest.mark.parametrize("rates", [(0.5, 0.5), (0.8, 0.45), (0.95, 0.9), (0.9, 0.2)])
def test_the_lift_interval_covers_the_truth_in_93_percent_of_suites(cases, repeats, rates):
    chance, suites, covered = random.Random(f"{cases}{repeats}{rates}"), 1000, 0

    def share(rate):
        own = chance.betavariate(2 * rate, 2 * (1 - rate))
        return fmean(chance.random() < own for _ in range(repeats))

    for _ in range(suites):
        found = stats.padded_interval([share(rates[0]) - share(rates[1]) for _ in range(cases)])
        covered += found.low <= rates[0] - rates[1] <= found.high
    assert covered / suites >= 0.93


def test_pass_at_k_and_pass_all_k_are_the_shares_of_all_draws():
    for passes, k in itertools.product(range(6), range(1, 6)):
        draws = list(itertools.combinations([n < passes for n in range(5)], k))
        assert stats.pass_at_k(passes, 5, k) == pytest.approx(fmean(map(any, draws)))
        assert stats.pass_all_k(passes, 5, k) == pytest.approx(fmean(map(all, draws)))


@pytest.mark.parametrize("threshold", [0.1, 0.5, 0.7, 1])
def test_stopping_early_never_changes_a_verdict(threshold):
    for runs in range(1, 9):
        for hits in itertools.product((True, False), repeat=runs):
            firsts = (hits[:n] for n in range(runs + 1))
            early = {stats.settled(sum(f), len(f) - sum(f), runs, threshold) for f in firsts}
            assert early - {None} == {sum(hits) / runs >= threshold}


def test_stored_figures_round_half_away_from_zero():
    assert [rounded(0.25, 1), rounded(-0.25, 1), rounded(2.5, 0)] == [0.3, -0.3, 3]

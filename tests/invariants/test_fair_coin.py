"""No history makes a fair coin look like a skill: rates end at 50%, and lift at 0.

The agent ignores the skill, and tosses a new coin in each sweep. There is one case for each way in
which the tosses can fall, so a rate over the suite is the exact expectation, with no noise.
To search for longer, and with new seeds:

    SKILLTRIAL_TEST_MINUTES=20 .venv/bin/python -m pytest tests/invariants/test_fair_coin.py -s
"""

import os
import random
import tempfile
import time
from pathlib import Path

import pytest

from skilltrial import api
from tests.support.project import Scratch
from tests.support.world import GOOD, World

SWEEPS = 4
CHOICES = (
    *("", "new", "modified", "refresh"),
    *("failed", "failed", "failed", "failed new", "failed modified", "failed refresh"),
    *("eval", "eval new", "eval refresh", "eval modified"),
)
SETTINGS = {"repeats": 2, "max_turns": 7, "env": ["MODE=on"], "baseline": False}
CHECKS = ([GOOD], [{"type": "regex", "pattern": "is good"}])
MARKS = ({"skip": "Later."}, {"expectatoins": ["A misspelt key"]})


class Coins:
    """Case number n passes in sweep k if bit k of n is set. Half the baselines always pass."""

    def __init__(self, folder, seed, tier):
        self.world, self.chance, self.tier = World(Scratch(folder)), random.Random(seed), tier
        self.history = [f"seed {seed}"]
        self.checks, self.marked = CHECKS[0], {}
        self.world.configure(runs=1)
        self.write_cases()

    def write_cases(self):
        if self.tier == "triggers":
            self.world.queries(*range(2**SWEEPS))
            return
        for number in range(2**SWEEPS):
            name = f"c{number}"
            self.world.case(name, number, assertions=self.checks, **self.marked.get(name, {}))

    def failing(self):
        return [name for name, status in self.world.statuses(self.tier).items() if status == "fail"]

    def command(self, function, **flags):
        self.history.append(f"{function.__name__} {flags}")
        try:
            return function(**flags)
        except api.ProblemError as error:
            assert "nothing to run" in str(error) or "no stored trial fits" in str(error)

    def sweep(self, number, **flags):
        toss = f'luck=$((number >> {number})); [ "$level" ] || luck=$((number < 8))'
        self.world.weather(f"{toss}; level=0; number=0")
        return self.command(self.world.run, **flags)

    def some_flags(self):
        flags = dict.fromkeys(self.chance.choice(CHOICES).split(), True)
        if flags.pop("eval", None) and self.tier == "evals" and (failing := self.failing()):
            flags["eval"] = failing
        return flags | {key: v for key, v in SETTINGS.items() if self.chance.random() < 0.15}

    def edit_the_skill(self):
        self.world.level(level := self.chance.choice((1, 2)))
        self.history[-1] += f" {level}"

    def edit_a_setting(self):
        key = self.chance.choice(["repeats", "max_turns", "env"])
        self.world.configure(**{key: None if key in self.world.config else SETTINGS[key]})
        self.history[-1] += f" {self.world.config}"

    def edit_the_checks(self):
        self.checks = CHECKS[self.checks == CHECKS[0]]
        self.write_cases()

    def skip_or_break_the_failures(self):
        self.marked |= dict.fromkeys(self.failing(), mark := self.chance.choice(MARKS))
        self.history[-1] += f" {mark}"
        self.write_cases()

    def restore_the_cases(self):
        self.marked = {}
        self.write_cases()

    def regrade(self):
        if self.tier == "evals":
            self.command(self.world.regrade)

    def run_while_the_model_fails(self):
        self.world.weather("exit 1")
        self.command(self.world.run, **self.some_flags())

    def meddle(self):
        steps = [self.edit_the_skill, self.edit_a_setting, self.edit_the_checks, self.regrade]
        steps += [self.skip_or_break_the_failures, self.restore_the_cases]
        steps += [self.run_while_the_model_fails]
        for step in self.chance.choices(steps, k=self.chance.randrange(3)):
            self.history.append(step.__name__)
            step()

    def check_a_history(self):
        self.sweep(0)
        for number in range(1, SWEEPS - 1):
            self.meddle()
            self.sweep(number, **self.some_flags())
        self.meddle()
        self.restore_the_cases()
        outcome = self.sweep(SWEEPS - 1, new=True)
        printed = api.score(case.row for case in outcome.cases if case.arm == "with_skill")
        story = "\n".join(self.history)
        assert self.world.rate(self.tier) == pytest.approx(0.5), story
        assert printed.rate.value == pytest.approx(0.5), story
        if self.tier == "evals":
            assert self.world.lift() == (pytest.approx(0), 2**SWEEPS), story


def check(seed):
    with tempfile.TemporaryDirectory() as folder:
        Coins(Path(folder), seed, "evals" if seed % 4 else "triggers").check_a_history()


# The slow seeds give rare histories, in which failures are skipped, broken or rerun on a detour.
RARE = (8, 9, 29, 37, 47, 57, 86, 266, 291, 439, 376793357)
SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in RARE)]


@pytest.mark.parametrize("seed", SEEDS)
def test_after_any_history_a_fair_coin_passes_half_the_cases(seed):
    check(seed)


@pytest.mark.slow
def test_more_histories_for_as_long_as_asked():
    minutes = float(os.environ.get("SKILLTRIAL_TEST_MINUTES", 0))
    deadline = time.monotonic() + 60 * minutes
    first = seed = random.randrange(10**9) if minutes else 100
    while seed < first + 4 or time.monotonic() < deadline:
        check(seed)
        seed += 1
    os.write(1, f"{seed - first} histories hold, from seed {first}.\n".encode())

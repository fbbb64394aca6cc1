"""History does not matter: after any commands, `run --new` ends where one clean run does.

The agent is a pure function of its inputs. To search for longer, and with new seeds:

    SKILLTRIAL_TEST_MINUTES=20 .venv/bin/python -m pytest tests/invariants/test_history.py -s
"""

import contextlib
import os
import signal
import tempfile
import time
from pathlib import Path

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from skilltrial import api
from tests.support.project import Scratch
from tests.support.world import GOOD, World

NAMES = st.sampled_from("abc")
EXTRAS = {
    "plain": {},
    "opposite": {"assertions": [{"type": "regex", "pattern": "bad"}]},
    "judged": {"assertions": [{"type": "regex", "pattern": "It"}, "The answer is fine"]},
    "reads env": {"assertions": [GOOD, {"type": "command", "run": 'test -z "$BIAS"'}]},
    "skipped": {"skip": "Not now."},
    "broken": {"expectatoins": ["A misspelt key"]},
}
FLAGS = {
    "new": True,
    "failed": True,
    "modified": True,
    "refresh": True,
    "eval": ["a"],
    "exclude_eval": ["a"],
    "judge": False,
    "baseline": False,
    "repeats": 2,
    "runs": 1,
    "env": ["BIAS=1"],
    "max_turns": 7,
    "against": 1,
}
GRADING_FLAGS = ("refresh", "eval", "judge", "env", "against")
WEATHER = ("", "exit 1", '[ "$name" = a ] && exit 1', '[ -z "$level" ] && exit 1')


def flags_among(names):
    return st.sets(st.sampled_from(list(names)), max_size=3)


class History(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.world = World(Scratch(Path(self.folder.name)))
        self.world.queries(0)
        self.world.configure(runs=2)
        self.world.case("a", 0)
        self.world.case("b", 1)

    def given(self, names):
        flags = {name: FLAGS[name] for name in names}
        return flags | ({"against": self.world.older(1)} if "against" in flags else {})

    def command(self, function, names, **more):
        try:
            outcome = function(**self.given(names), **more)
        except api.ProblemError as error:
            refusals = ("nothing to run", "no stored trial fits", "no eval matches", "no suite")
            assert any(words in str(error) for words in refusals), error
        else:
            assert not [p for p in outcome.problems if "listener" in p.message or "saved" in p.text]

    @initialize(extra=st.sampled_from(list(EXTRAS)))
    def first_run(self, extra):
        self.world.case("c", 0, **EXTRAS[extra])
        self.command(self.world.run, ())

    @rule(level=st.integers(1, 2), note=st.sampled_from(["", "Be warm."]))
    def edit_the_skill(self, level, note):
        self.world.level(level, note)

    @rule(name=NAMES, number=st.integers(0, 1), extra=st.sampled_from(list(EXTRAS)))
    def add_or_edit_a_case(self, name, number, extra):
        self.world.case(name, number, **EXTRAS[extra])

    @rule(name=NAMES)
    def delete_a_case(self, name):
        if name in self.world.cases and len(self.world.cases) > 1:
            self.world.delete(name)

    @rule(key=st.sampled_from(["env", "repeats", "max_turns", "judge"]))
    def edit_a_setting(self, key):
        self.world.configure(**{key: None if key in self.world.config else FLAGS[key]})

    @rule(script=st.sampled_from(WEATHER), names=flags_among(FLAGS))
    def run_while_the_model_fails(self, script, names):
        self.world.weather(script)
        self.command(self.world.run, names)
        self.world.weather("")

    @rule(names=flags_among(FLAGS))
    def run(self, names):
        self.command(self.world.run, names)

    @rule(names=flags_among(GRADING_FLAGS))
    def regrade(self, names):
        self.command(self.world.regrade, names)

    @rule(names=flags_among(FLAGS), after=st.integers(1, 4))
    def interrupt(self, names, after):
        finished = []

        def stop(event):
            if isinstance(event, api.TrialFinished):
                finished.append(event)
                if len(finished) == after:
                    signal.raise_signal(signal.SIGINT)

        self.command(self.world.run, names, on_event=stop, jobs=2)

    @rule(first=flags_among(FLAGS), second=flags_among(FLAGS), level=st.integers(1, 2), name=NAMES)
    def overlap_two_sweeps(self, first, second, level, name):
        started = []

        def meanwhile(event):
            if isinstance(event, api.TrialStarted) and not started:
                started.append(event)
                self.world.level(level)
                self.world.case(name, level)
                self.command(self.world.run, second)

        self.command(self.world.run, first, on_event=meanwhile)

    def figures(self, outcome):
        world = self.world
        return {
            "exit code": outcome.exit_code,
            "cases": {(case.case.id, case.arm): case.status for case in outcome.cases},
            "stored": (world.statuses(), world.statuses("triggers")),
            "rates": (world.rate(), world.rate("triggers")),
            "lift": world.lift(),
            "gates": (world.gate(), world.gate(fresh=True, min_lift=0.1), world.gate(strict=True)),
            "due": world.due(),
        }

    def teardown(self):
        with contextlib.closing(self):
            resumed = self.figures(self.world.run(new=True))
            self.world.forget()
            assert resumed == self.figures(self.world.run())

    def close(self):
        self.folder.cleanup()


def test_after_any_history_run_new_ends_where_a_clean_run_does():
    quick = settings(
        max_examples=5,
        stateful_step_count=10,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    run_state_machine_as_test(History, settings=quick)
    deadline = time.monotonic() + 60 * float(os.environ.get("SKILLTRIAL_TEST_MINUTES", 0))
    while time.monotonic() < deadline:
        longer = settings(quick, derandomize=False, max_examples=15, stateful_step_count=20)
        run_state_machine_as_test(History, settings=longer)
        os.write(1, b"15 more histories hold\n")

"""Following a sweep: its tallies, and a line for each thing that happens."""

import time
from collections import Counter
from pathlib import Path

from skilltrial.api import (
    CaseFinished,
    CaseOutcome,
    Planned,
    PlannedTrial,
    Status,
    Suite,
    SweepEvent,
    TrialFinished,
    TrialRetried,
    TrialStarted,
    wording,
)
from skilltrial_reporter_terminal.plan import case_name, trial_name
from skilltrial_reporter_terminal.screen import STATUS_COLOURS, STATUS_WORDS, Screen, one_line


class Progress:
    """With `every_case` off, only failures, errors and retries get a line."""

    def __init__(self, screen: Screen, plan: Planned, *, every_case: bool) -> None:
        self.started = time.monotonic()
        self.running: dict[str, tuple[PlannedTrial, float]] = {}
        self.cases: Counter[Status] = Counter()
        self.done, self.remaining = 0, len(plan.trials)
        self.cost_usd: float | None = None
        self._screen, self._every_case = screen, every_case
        self._several_models = len({trial.model for trial in plan.trials}) > 1
        self._suites: dict[tuple[str, str], dict[Path, Suite]] = {}
        trials = (*plan.trials, *plan.skipped, *plan.broken)
        alike = Counter((t.skill, t.tier, t.model, t.case, t.arm, t.repeat) for t in trials)
        self._repeating_ids = {key[:2] for key, number in alike.items() if number > 1}
        self._jobs, self._busy_seconds = plan.jobs, 0.0
        known = [trial.seconds for trial in plan.trials if trial.seconds is not None]
        self._usual_seconds = sum(known) / len(known) if known else None

    def follow(self, event: SweepEvent) -> None:
        match event:
            case TrialStarted():
                self.running[event.trial_id] = event.trial, time.monotonic()
            case TrialRetried():
                self._jobs = event.jobs
                when = f"again in {event.delay:.0f}s, {event.jobs} at once"
                text = f"{trial_name(event.trial, 60)}: {one_line(str(event.error), 200)}; {when}"
                self._screen.say(text, label="RETRY ", colour="yellow")
            case TrialFinished():
                if began := self.running.pop(event.trial_id, None):
                    self._busy_seconds += time.monotonic() - began[1]
                self.done += 1
                self.remaining, self.cost_usd = event.remaining, event.cost_usd
            case CaseFinished():
                self._finish(event.outcome)

    def _finish(self, outcome: CaseOutcome) -> None:
        suite, own = outcome.suite, outcome.arm == "with_skill"
        self._suites.setdefault((suite.name, suite.tier), {})[suite.path] = suite
        if own:
            self.cases[outcome.status] += 1
        wrong = outcome.status == "error" or (own and outcome.status == "fail")
        if outcome.cached or not (wrong or (own and self._every_case)):
            return
        text = case_name(suite.name, suite.tier, outcome.case.id, outcome.arm, 60)
        text += self._tag(suite)
        text += f" on {outcome.model}" if self._several_models else ""
        text += "".join(f": {one_line(why, 160)}" for why, _ in wording.reasons(outcome)[:1])
        text += f" [{self.done}/{self.done + self.remaining}]" if self._every_case else ""
        label = STATUS_WORDS[outcome.status].ljust(6)
        self._screen.say(text, label=label, colour=STATUS_COLOURS[outcome.status])

    def _tag(self, suite: Suite) -> str:
        """The plan names no suite, so a second one shows in a repeated id or a finished case."""
        key = suite.name, suite.tier
        known = wording.suite_tags(self._suites[key].values()).get(suite.path, "")
        return known or (f" in {suite.path.name}" if key in self._repeating_ids else "")

    def seconds_left(self) -> float | None:
        """From the mean time of finished trials, or before any has finished, of stored ones."""
        each = self._busy_seconds / self.done if self.done else self._usual_seconds
        if each is None or not self.remaining:
            return None
        now = time.monotonic()
        spent = sum(min(each, now - began) for _, began in list(self.running.values()))
        return max(0.0, each * self.remaining - spent) / min(self._jobs, self.remaining)


def clock(seconds: float) -> str:
    """`8s`, `3m05s`, `1h02m`."""
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60}h{minutes % 60:02}m"
    return f"{minutes}m{rest:02}s" if minutes else f"{rest}s"

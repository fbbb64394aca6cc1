"""The one queue of a sweep: which trial is next, and how many may run."""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from skilltrial.model.trial import Trial
from skilltrial.planning.decisions import Run

_USUAL_SECONDS = {"evals": 60.0, "triggers": 5.0}


@dataclass(eq=False, slots=True)
class Job:
    """One trial. `sharers` are the runs that get its result; they are fixed when it starts."""

    run: Run
    repeat: int
    attempts: int = 0
    sharers: Sequence[Run] = ()

    def trial(self) -> Trial:
        plan = self.run.plan
        skills = (run.key.suite.skill.name for run in self.sharers if run.key.suite.skill)
        stop_on = tuple(dict.fromkeys(skills)) if plan.trial.tier == "triggers" else ()
        identity = {"id": plan.trial_id(self.repeat), "repeat": self.repeat}
        return plan.trial.model_copy(update={**identity, "stop_on": stop_on})


class Queue:
    """Longest first, with an eval's twin beside it. A suite with its own `jobs` has a lane.

    Args:
        lacks: Whether a run still has a use for the trial with some repeat number.
    """

    def __init__(self, runs: Sequence[Run], jobs: int, lacks: Callable[[Run, int], bool]) -> None:
        self.limit = self._most = jobs
        self._lacks = lacks
        self._by_run_key = defaultdict(list)
        self._lanes: dict[object, list[tuple[float, int, int, int, Job]]] = defaultdict(list)
        self._lane_limits: dict[object, int] = {}
        self._running: Counter[object] = Counter()
        self._delayed: list[tuple[float, int, Job]] = []
        self._issued: set[tuple[str, int]] = set()
        self._order = itertools.count()
        self._ranks: dict[Run, tuple[float, int]] = {}
        self._calm_until = 0.0
        self._successes = 0
        rank = (0.0, 0)
        for index, run in enumerate(runs):
            self._by_run_key[run.plan.run_key].append(run)
            if not index or run.key.case is not runs[index - 1].key.case:
                # A query that should not fire is not stopped at a hit, so it takes longer.
                trial = run.plan.trial
                usual = _USUAL_SECONDS[trial.tier] + (trial.should_trigger is False)
                rank = (-(run.seconds or usual), index)
            self._ranks[run] = rank

    def _lane(self, run: Run) -> object:
        own = run.plan.settings.jobs
        lane = run.key.suite.path if own and own < self._most else None
        self._lane_limits[lane] = own if own and lane else self._most
        return lane

    def want(self, run: Run, repeats: Iterable[int]) -> None:
        """Queues some of a case's trials, unless a sibling already has."""
        for repeat in repeats:
            if (run.plan.run_key, repeat) not in self._issued:
                self._issued.add((run.plan.run_key, repeat))
                self._push(Job(run, repeat))

    def _push(self, job: Job) -> None:
        entry = (*self._ranks[job.run], job.repeat, next(self._order), job)
        heapq.heappush(self._lanes[self._lane(job.run)], entry)

    def take(self, clock: float) -> Job | None:
        """The next job, if one may start."""
        while self._delayed and self._delayed[0][0] <= clock:
            self._push(heapq.heappop(self._delayed)[2])
        while self.running < self.limit:
            free = [
                h for n, h in self._lanes.items() if h and self._running[n] < self._lane_limits[n]
            ]
            if not free:
                break
            job = heapq.heappop(min(free, key=lambda heap: heap[0][:4]))[4]
            alike = self._by_run_key[job.run.plan.run_key]
            job.sharers = [run for run in alike if self._lacks(run, job.repeat)]
            if job.sharers:
                job.attempts += 1
                self._running[self._lane(job.run)] += 1
                return job
        return None

    @property
    def running(self) -> int:
        return self._running.total()

    def wait(self, clock: float) -> float | None:
        """Seconds until a retry is due, or None if none waits."""
        return max(0.0, self._delayed[0][0] - clock) if self._delayed else None

    def release(self, job: Job) -> None:
        self._running[self._lane(job.run)] -= 1

    def retry(self, job: Job, at: float) -> None:
        heapq.heappush(self._delayed, (at, next(self._order), job))

    def slow_down(self, clock: float, delay: float) -> None:
        """Halves the trials at once, once for each burst of errors."""
        self._successes = 0
        if clock >= self._calm_until:
            self.limit = max(1, self.limit // 2)
            self._calm_until = clock + delay

    def speed_up(self) -> None:
        self._successes += 1
        if self._successes >= self.limit and self.limit < self._most:
            self.limit, self._successes = self.limit + 1, 0

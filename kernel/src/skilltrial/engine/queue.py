"""The one queue of a sweep: which trial is next, and how many may run."""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from skilltrial.model.trial import Trial
from skilltrial.planning.work import Group

_USUAL_SECONDS = {"evals": 60.0, "triggers": 5.0}


@dataclass(eq=False, slots=True)
class Job:
    """One trial. `takers` are the groups that get its result; they are fixed when it starts."""

    group: Group
    repeat: int
    attempts: int = 0
    takers: Sequence[Group] = ()

    def trial(self) -> Trial:
        template = self.group.trial
        assert template
        skills = (g.suite.skill.name for g in self.takers if g.suite.skill)
        stop_on = tuple(dict.fromkeys(skills)) if template.tier == "triggers" else ()
        identity = {"id": self.group.trial_id(self.repeat), "repeat": self.repeat}
        return template.model_copy(update={**identity, "stop_on": stop_on})


class Queue:
    """Longest first, with an eval's twin beside it. A suite with its own `jobs` has a lane."""

    def __init__(self, groups: Sequence[Group], jobs: int) -> None:
        self.limit = self._most = jobs
        self._families = defaultdict(list)
        self._lanes: dict[object, list[tuple[float, int, int, int, Job]]] = defaultdict(list)
        self._lane_limits: dict[object, int] = {}
        self._running: Counter[object] = Counter()
        self._delayed: list[tuple[float, int, Job]] = []
        self._issued: set[tuple[str, int]] = set()
        self._order = itertools.count()
        self._ranks: dict[Group, tuple[float, int]] = {}
        self._calm_until = 0.0
        self._successes = 0
        rank = (0.0, 0)
        for index, group in enumerate(groups):
            self._families[group.family].append(group)
            if group.arm == "with_skill" or not rank[0]:
                # A query that should not fire is not stopped at a hit, so it takes longer.
                usual = _USUAL_SECONDS[group.unit.tier] + (
                    not getattr(group.case, "should_trigger", 1)
                )
                rank = (-(group.seconds or usual), index)
            self._ranks[group] = rank

    def _lane(self, group: Group) -> object:
        own = group.settings.jobs
        lane = group.suite.path if own and own < self._most else None
        self._lane_limits[lane] = own if own and lane else self._most
        return lane

    def want(self, group: Group) -> None:
        """Queues the runs that a group needs now, unless a sibling already has."""
        for repeat in group.wanted():
            if (group.family, repeat) not in self._issued:
                self._issued.add((group.family, repeat))
                self._push(Job(group, repeat))

    def _push(self, job: Job) -> None:
        entry = (*self._ranks[job.group], job.repeat, next(self._order), job)
        heapq.heappush(self._lanes[self._lane(job.group)], entry)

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
            job.takers = [
                group
                for group in self._families[job.group.family]
                if group.row is None and job.repeat <= group.planned
                if job.repeat not in group.results
            ]
            if job.takers:
                job.attempts += 1
                self._running[self._lane(job.group)] += 1
                return job
        return None

    @property
    def running(self) -> int:
        return self._running.total()

    def wait(self, clock: float) -> float | None:
        """Seconds until a retry is due, or None if none waits."""
        return max(0.0, self._delayed[0][0] - clock) if self._delayed else None

    def release(self, job: Job) -> None:
        self._running[self._lane(job.group)] -= 1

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

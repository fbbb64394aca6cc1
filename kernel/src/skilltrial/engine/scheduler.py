"""Running a plan's trials: starting, retrying, halting, and journalling each as it ends."""

import contextlib
import gc
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from pathlib import Path

from skilltrial.base.problems import display_path
from skilltrial.contracts.executor import Executor
from skilltrial.engine.queue import Job, Queue
from skilltrial.model.base import compact
from skilltrial.model.trial import TrialError, TrialResult
from skilltrial.planning.work import Group
from skilltrial.project.project import Project
from skilltrial.results.events import SweepEvent, TrialFinished, TrialRetried, TrialStarted
from skilltrial.results.stored_trial import StoredTrial, TrialRecord
from skilltrial.sweep.journal import Journal, now
from skilltrial.trial.back_off import is_transient, retry_delay

# After this many trials in a row have used up their retries, the fault is not passing.
_PATIENCE = 8
_TRIALS_PER_COLLECTION = 50


class Scheduler:
    """`on_ready` is called for each group whose row can be made."""

    def __init__(
        self,
        project: Project,
        executor: Executor,
        journal: Journal,
        emit: Callable[[SweepEvent], None],
        on_ready: Callable[[Group], None],
    ) -> None:
        self.halted: str | None = None
        self.interrupted = False
        self.finished = 0
        self.cost_usd: float | None = None
        self._project = project
        self._executor = executor
        self._journal = journal
        self._emit = emit
        self._on_ready = on_ready
        self._ended: queue.SimpleQueue[tuple[Job, Future[TrialResult]] | None] = queue.SimpleQueue()
        self._remaining = 0
        self._failures_in_a_row = 0

    def run(self, groups: Sequence[Group], jobs: int) -> None:
        self._queue = Queue(groups, jobs)
        self._remaining = sum(group.planned - len(group.results) for group in groups)
        with self._catching_signals():
            for group in groups:
                self._advance(group)
            while not self.interrupted:
                self._start_jobs()
                wait = None if self.halted else self._queue.wait(time.monotonic())
                if wait is None and not self._queue.running:
                    return
                with contextlib.suppress(queue.Empty):
                    if ended := self._ended.get(timeout=wait):
                        self._end(*ended)
            self._executor.close()
            while not self._ended.empty():
                if ended := self._ended.get():
                    self._end(*ended)

    @contextlib.contextmanager
    def _catching_signals(self) -> Iterator[None]:
        """A signal only raises a flag, so that it cannot fall between a result and its record.
        The second one ends the process at once."""

        def stop(number: int, frame: object) -> None:
            self.interrupted = True
            signal.signal(number, signal.SIG_DFL)
            self._ended.put(None)

        names = ("SIGINT", "SIGTERM", "SIGHUP")
        numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        # `nohup` asks for SIGHUP to be ignored.
        numbers = [
            n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN
        ]
        earlier = {number: signal.signal(number, stop) for number in numbers}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler)

    def _start_jobs(self) -> None:
        cap = self._project.settings.max_cost
        while not (self.halted or self.interrupted) and (job := self._queue.take(time.monotonic())):
            if cap is not None and (self.cost_usd or 0) >= cap:
                self._queue.release(job)
                self.halted = f"the budget of ${cap:g} ran out"
                return
            trial = job.trial()
            self._journal.log("started", trial=trial.id, case=trial.case.id, attempt=job.attempts)
            self._emit(TrialStarted(trial.id, job.group.describe(job.repeat)))
            future = self._executor.submit(trial, self._output(job))
            future.add_done_callback(lambda done, job=job: self._ended.put((job, done)))  # type: ignore[misc]

    def _output(self, job: Job) -> Path:
        folder = self._journal.folder_for(job.group, job.repeat)
        return (
            folder.with_name(f"{folder.name}-attempt-{job.attempts}")
            if job.attempts > 1
            else folder
        )

    def _end(self, job: Job, future: "Future[TrialResult]") -> None:
        self._queue.release(job)
        trial_id = job.group.trial_id(job.repeat)
        try:
            result = future.result()
        except (Exception, SystemExit) as error:
            fault = TrialError(phase="runner", message=f"the executor failed: {error!r}")
            result = TrialResult(trial_id=trial_id, status="error", error=fault)
        if result.error and self.interrupted:
            return
        self._count_cost(job, result)
        error_text = result.error and str(result.error)
        self._journal.log("ended", trial=trial_id, status=result.status, error=error_text)
        if result.error and self._is_retried(job, result.error):
            return
        self._watch(result.error)
        self.finished += 1
        if self.finished % _TRIALS_PER_COLLECTION == 0:
            gc.collect(1)
        for group in job.takers:
            stored = self._record(job, group, result)
            self._remaining -= group.row is None
            if group is job.takers[0]:
                first = stored
        planned = job.group.describe(job.repeat)
        self._emit(TrialFinished(trial_id, planned, first, self._remaining, self.cost_usd))
        for group in job.takers:
            self._advance(group)

    def _count_cost(self, job: Job, result: TrialResult) -> None:
        judged = result.judge_measured.cost_usd if result.judge_measured else 0
        cost = judged if job.repeat in job.group.replays else result.cost_usd
        if cost is not None:
            self.cost_usd = (self.cost_usd or 0) + cost

    def _is_retried(self, job: Job, error: TrialError) -> bool:
        settings, clock = job.group.settings, time.monotonic()
        delay = retry_delay(error, job.attempts)
        if is_transient(error):
            self._queue.slow_down(clock, delay)
        kinds = {
            "transient": is_transient(error),
            "timeout": error.cause == "timeout",
            "error": error.cause not in ("auth", "quota", "timeout"),
        }
        # The judge has made its own retries, and another run of the agent would not help it.
        allowed = error.phase != "judge" and any(kinds[kind] for kind in settings.retry_on)
        if not allowed or job.attempts > settings.retries or self.halted:
            return False
        self._queue.retry(job, clock + delay)
        trial_id, planned = job.group.trial_id(job.repeat), job.group.describe(job.repeat)
        self._emit(TrialRetried(trial_id, planned, error, delay, self._queue.limit))
        return True

    def _watch(self, error: TrialError | None) -> None:
        if error is None:
            self._failures_in_a_row = 0
            self._queue.speed_up()
        elif error.cause in ("auth", "quota"):
            what = "the login was refused" if error.cause == "auth" else "the quota is spent"
            self.halted = self.halted or f"{what} ({error})"
        elif is_transient(error):
            self._failures_in_a_row += 1
            if self._failures_in_a_row >= _PATIENCE:
                self.halted = self.halted or f"{_PATIENCE} trials in a row failed ({error})"

    def _record(self, job: Job, group: Group, result: TrialResult) -> StoredTrial:
        unit, folder = group.unit, self._output(job)
        assert group.trial
        if unit.target.model is None and result.reported_model and not unit.named:
            owner = unit.target.provider or unit.target.harness
            unit.key, unit.named = (
                f"{owner}/{result.reported_model.removeprefix(f'{owner}/')}",
                True,
            )
        record = TrialRecord(
            skill=group.suite.name,
            suite=display_path(group.suite.path, self._project.root),
            model=unit.key,
            tier=unit.tier,
            case=group.case.id.encode(errors="replace").decode(),
            arm=group.arm,
            repeat=job.repeat,
            fingerprint=group.fingerprint,
            run_fingerprint=group.trial.run_fingerprint,
            folder=folder.relative_to(self._journal.run.path).as_posix(),
            finished_at=now(),
            attempts=job.attempts,
            setup=group.setup,
            result=result,
        )
        try:
            self._journal.add(record)
        except OSError as error:
            self.halted = self.halted or f"the journal cannot be written: {error.strerror}"
        group.results[job.repeat] = StoredTrial(compact(record), folder)
        return group.results[job.repeat]

    def _advance(self, group: Group) -> None:
        if group.row is not None:
            return
        if group.counted() is not None:
            self._remaining -= group.planned - len(group.results)
            self._on_ready(group)
        elif group.unit.tier == "triggers" or not group.queued:
            group.queued = True
            self._queue.want(group)

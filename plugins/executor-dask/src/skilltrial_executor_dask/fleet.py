"""The workers of one sweep: checking them, sending them files, and placing trials on them.

We choose each trial's worker ourselves, because only a worker that has been checked, and that has
the trial's files, can run it.
"""

import math
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Secret

from skilltrial.api import (
    Host,
    Problem,
    ProblemError,
    Trial,
    TrialResult,
    UnmeasurableError,
    __version__,
    write_inside,
)
from skilltrial_executor_dask import worker as remote
from skilltrial_executor_dask.options import DaskOptions
from skilltrial_executor_dask.waiting import TICK, wait_for

_ATTEMPTS = 3
_BATCH_BYTES = 16 << 20
_SECONDS_TO_ANSWER = 20.0
_SECONDS_TO_JOIN = 120.0
_SECONDS_TO_LEAVE = 10.0


@dataclass(eq=False)
class _Worker:
    address: str
    slots: int
    busy: int = 0
    ready: bool = False
    lost: bool = False
    has: set[str] = field(default_factory=set)
    sending: threading.Lock = field(default_factory=threading.Lock)


class Fleet:
    """`run` may be called from many threads. Workers may join and leave meanwhile."""

    def __init__(
        self, client: Any, host: Host, samples: Sequence[Trial], options: DaskOptions
    ) -> None:
        self._client, self._host, self._patience = client, host, options.wait_seconds
        # Only workers that we started ourselves, on this machine, get the caller's credentials.
        environment = None if options.scheduler else Secret(host.environment)
        texts = [sample.model_dump_json() for sample in samples]
        self._invitation = (__version__, host.config.model_dump_json(), texts, environment)
        self._awaited = options.min_workers if options.scheduler else 1
        self._workers: dict[str, _Worker] = {}
        self._changed = threading.Condition()
        self._closed = threading.Event()
        self._staffed_at = time.monotonic()
        self._absence = "no Dask worker is connected"
        self._outage = ""

    def start(self) -> int:
        """Checks every worker, and returns their threads. Raises ProblemError if any is unfit."""
        deadline = time.monotonic() + self._patience
        while not (faults := self._muster()) and len(self._workers) < self._awaited:
            if time.monotonic() > deadline:
                if self._outage:
                    raise ProblemError(self._outage)
                cause = f"{len(self._workers)} of {self._awaited} Dask workers are connected"
                remedy = "Start more, or raise wait_seconds in [plugins.dask]."
                raise ProblemError(Problem(cause, remedy=remedy))
            time.sleep(TICK)
        if faults:
            raise ProblemError(*faults)
        threading.Thread(target=self._keep_mustering, daemon=True).start()
        return sum(worker.slots for worker in self._workers.values())

    def _keep_mustering(self) -> None:
        while not self._closed.wait(TICK):
            if faults := self._muster():
                self._absence = f"no Dask worker is fit: {faults[0]}"

    def _roll_call(self) -> dict[str, int]:
        """Each worker's threads. Those that have gone are marked, and all go with the scheduler."""
        known = list(self._workers.values())
        try:
            seconds = max(self._patience, _SECONDS_TO_ANSWER)
            threads: dict[str, int] = self._wait(self._client.nthreads, seconds=seconds)
            self._outage = ""
        except Exception as error:
            threads, self._outage = {}, f"the Dask scheduler was lost: {error}"
        for worker in known:
            if worker.address not in threads:
                worker.lost = True
        return threads

    def _muster(self) -> list[str]:
        """Drops the workers that have gone, and checks new ones. Returns their faults."""
        threads = self._roll_call()
        with self._changed:
            for address, worker in list(self._workers.items()):
                # One that is still there rejoins, once its trials have gone elsewhere.
                if worker.lost and not worker.busy:
                    del self._workers[address]
        new = [_Worker(a, count) for a, count in threads.items() if a not in self._workers]
        with ThreadPoolExecutor(16) as pool:
            faults = [fault for found in pool.map(self._invite, new) for fault in found]
        with self._changed:
            self._workers.update((worker.address, worker) for worker in new)
            if any(worker.ready and not worker.lost for worker in self._workers.values()):
                self._staffed_at = time.monotonic()
            self._changed.notify_all()
        return faults

    def _invite(self, worker: _Worker) -> list[str]:
        try:
            seconds = max(self._patience, _SECONDS_TO_JOIN)
            faults = self._call(worker, remote.join, *self._invitation, seconds=seconds)
        except ImportError as error:
            faults = [f"{error}. Install skilltrial with the extra `dask` there"]
        except Exception as error:
            faults, worker.lost = [f"{type(error).__name__}: {error}"], True
        worker.ready = not faults
        return [f"worker {worker.address}: {fault}" for fault in faults]

    def _call(
        self, worker: _Worker, function: Any, *arguments: object, seconds: float = math.inf
    ) -> Any:
        client = self._client
        call = partial(client.run, function, client.id, *arguments, workers=[worker.address])
        return self._wait(call, worker, seconds)[worker.address]

    def _wait(
        self, call: Callable[[], Any], worker: _Worker | None = None, seconds: float = math.inf
    ) -> Any:
        """Every blocking call of the client goes through here, so that it can be given up."""

        def check() -> None:
            self._check_open()
            if self._client.status != "running":
                raise ConnectionError("the connection closed")
            if worker and worker.lost:
                raise ConnectionError("it left the sweep")

        return wait_for(call, seconds, check)

    def run(self, trial: Trial, output: Path) -> TrialResult:
        """Whatever goes wrong is in the result."""
        if self._host.must_run(trial):
            return self._host.run(trial, output)
        try:
            result, files = self._run_somewhere(trial)
        except UnmeasurableError as error:
            return TrialResult(trial_id=trial.id, status="error", error=error.error)
        try:
            output.mkdir(parents=True, exist_ok=True)
            for name, data in files.items():
                write_inside(output, name, data)
        except (OSError, ValueError) as error:
            notices = (*result.notices, f"the transcript was not saved: {error}")
            return result.model_copy(update={"notices": notices})
        return result

    def _run_somewhere(self, trial: Trial) -> tuple[TrialResult, dict[str, bytes]]:
        cause = ""
        for _ in range(_ATTEMPTS):
            worker = self._take_slot()
            try:
                self._send_files(worker, trial)
                text, files = self._await(worker, trial)
                return TrialResult.model_validate_json(text), files
            except UnmeasurableError:
                raise
            except Exception as error:
                self._check_open()
                if not worker.lost:
                    # A lost scheduler first shows as a fault of whichever worker was in use.
                    self._roll_call()
                last = f"{worker.address}: {type(error).__name__}: {error}"
                cause = self._outage or f"the trial lost {_ATTEMPTS} workers, the last {last}"
                worker.lost = worker.lost or isinstance(error, OSError)
            finally:
                with self._changed:
                    worker.busy -= 1
                    self._changed.notify_all()
        raise UnmeasurableError("runner", cause)

    def _take_slot(self) -> _Worker:
        with self._changed:
            while True:
                self._check_open()
                workers = self._workers.values()
                if free := [w for w in workers if w.ready and not w.lost and w.busy < w.slots]:
                    worker = min(free, key=lambda w: w.busy / w.slots)
                    worker.busy += 1
                    return worker
                staffed = any(w.ready and not w.lost for w in workers)
                if not staffed and time.monotonic() - self._staffed_at > self._patience:
                    raise UnmeasurableError("runner", self._outage or self._absence)
                self._changed.wait(TICK)

    def _send_files(self, worker: _Worker, trial: Trial) -> None:
        needed = self._host.content.needed(trial)
        with worker.sending:
            for batch in _batches(map(self._host.content.read, needed - worker.has)):
                self._call(worker, remote.store, batch)
            worker.has |= needed

    def _await(self, worker: _Worker, trial: Trial) -> tuple[str, dict[str, bytes]]:
        task = self._client.submit(
            remote.run_trial,
            self._client.id,
            trial.model_dump_json(),
            key=f"trial-{secrets.token_hex(16)}",
            workers=[worker.address],
        )
        try:
            answer: tuple[str, dict[str, bytes]] | None = self._wait(task.result, worker)
        finally:
            # Else Dask would keep a task waiting for its lost worker to come back.
            task.release()
        if answer is None:
            raise ConnectionError("it left the sweep")
        return answer

    def _check_open(self) -> None:
        if self._closed.is_set() or self._host.cancelled.is_set():
            raise UnmeasurableError("runner", "interrupted", "cancelled")

    def close(self) -> None:
        """A worker that this does not reach stops by itself when the client disconnects."""
        self._closed.set()
        if self._client.status == "running":
            leave = partial(self._client.run, remote.leave, self._client.id, on_error="ignore")
            with suppress(Exception):
                wait_for(leave, _SECONDS_TO_LEAVE)


def _batches(contents: Iterable[bytes]) -> Iterator[list[bytes]]:
    batch, size = [], 0
    for data in contents:
        batch.append(data)
        if (size := size + len(data)) > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch

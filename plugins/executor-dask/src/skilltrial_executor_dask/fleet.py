"""The workers of one sweep: checking them, sending them files, and placing trials on them.

We choose each trial's worker ourselves, because only a worker that has been checked, and that has
the trial's files, can run it.
"""

import secrets
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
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

_ATTEMPTS = 3
_BATCH_BYTES = 16 << 20
_TICK = 0.5


@dataclass(eq=False)
class _Worker:
    address: str
    slots: int
    busy: int = 0
    ready: bool = False
    lost: bool = False
    has: set[str] = field(default_factory=set)
    sending: threading.Lock = field(default_factory=threading.Lock)
    tasks: set[Any] = field(default_factory=set)

    def give_up(self) -> None:
        """Dask would keep its tasks waiting for it to come back."""
        self.lost = True
        for task in self.tasks.copy():
            with suppress(Exception):
                task.cancel()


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

    def start(self) -> int:
        """Checks every worker, and returns their threads. Raises ProblemError if any is unfit."""
        deadline = time.monotonic() + self._patience
        while not (faults := self._muster()) and len(self._workers) < self._awaited:
            if time.monotonic() > deadline:
                cause = f"{len(self._workers)} of {self._awaited} Dask workers are connected"
                remedy = "Start more, or raise wait_seconds in [plugins.dask]."
                raise ProblemError(Problem(cause, remedy=remedy))
            time.sleep(_TICK)
        if faults:
            raise ProblemError(*faults)
        threading.Thread(target=self._keep_mustering, daemon=True).start()
        return sum(worker.slots for worker in self._workers.values())

    def _keep_mustering(self) -> None:
        while not self._closed.wait(_TICK):
            if faults := self._muster():
                self._absence = f"no Dask worker is fit: {faults[0]}"

    def _muster(self) -> list[str]:
        """Drops the workers that have gone, and checks new ones. Returns their faults."""
        try:
            threads: dict[str, int] = self._client.nthreads()
        except Exception as error:
            threads, self._absence = {}, f"the Dask scheduler cannot be reached: {error}"
        for address, worker in list(self._workers.items()):
            if worker.lost or address not in threads:
                worker.give_up()
                # One that is still there rejoins, once its trials have gone elsewhere.
                with self._changed:
                    if not worker.busy:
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
            faults = self._call(worker, remote.join, *self._invitation)
        except ImportError as error:
            faults = [f"{error}. Install skilltrial with the extra `dask` there"]
        except Exception as error:
            faults, worker.lost = [f"{type(error).__name__}: {error}"], True
        worker.ready = not faults
        return [f"worker {worker.address}: {fault}" for fault in faults]

    def _call(self, worker: _Worker, function: Any, *arguments: object) -> Any:
        answers = self._client.run(function, self._client.id, *arguments, workers=[worker.address])
        return answers[worker.address]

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
                cause = f"{worker.address}: {type(error).__name__}: {error}"
                worker.lost = worker.lost or isinstance(error, OSError)
            finally:
                with self._changed:
                    worker.busy -= 1
                    self._changed.notify_all()
        raise UnmeasurableError("runner", f"the trial lost {_ATTEMPTS} workers, the last {cause}")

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
                    raise UnmeasurableError("runner", self._absence)
                self._changed.wait(_TICK)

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
        worker.tasks.add(task)
        try:
            self._check_open()
            answer: tuple[str, dict[str, bytes]] | None = task.result()
        finally:
            worker.tasks.discard(task)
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
        for worker in list(self._workers.values()):
            worker.give_up()
        with suppress(Exception):
            self._client.run(remote.leave, self._client.id, on_error="ignore", callback_timeout=20)


def _batches(contents: Iterable[bytes]) -> Iterator[list[bytes]]:
    batch, size = [], 0
    for data in contents:
        batch.append(data)
        if (size := size + len(data)) > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch

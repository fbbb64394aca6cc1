"""The plugin. Dask is an extra and is slow to import, so it is loaded when a sweep starts."""

import importlib.util
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from skilltrial.api import Executor, Host, Problem, ProblemError, Trial, TrialResult
from skilltrial_executor_dask.options import DaskOptions


class DaskExecutor(Executor):
    Options = DaskOptions

    _held: ExitStack | None = None

    @property
    def remote(self) -> bool:  # type: ignore[override]
        """A cluster of our own shares this machine's memory, which must bound the jobs."""
        return bool(self.options.scheduler)

    def start(self, host: Host, samples: Sequence[Trial], jobs: int) -> int:
        if importlib.util.find_spec("distributed") is None:
            remedy = "Install skilltrial with the extra `dask`."
            raise ProblemError(Problem("the dask executor needs Dask", remedy=remedy))
        from skilltrial_executor_dask.connection import connect
        from skilltrial_executor_dask.fleet import Fleet

        with ExitStack() as stack:
            client = stack.enter_context(connect(self.options, host, jobs))
            self._pool = ThreadPoolExecutor(jobs, "trial")
            stack.callback(self._pool.shutdown, cancel_futures=True)
            self._fleet = Fleet(client, host, samples, self.options)
            stack.callback(self._fleet.close)
            slots = self._fleet.start()
            self._held = stack.pop_all()
        return min(jobs, slots)

    def submit(self, trial: Trial, output: Path) -> Future[TrialResult]:
        return self._pool.submit(self._fleet.run, trial, output)

    def close(self) -> None:
        if self._held:
            self._held.close()

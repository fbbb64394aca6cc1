"""The executor that runs trials in threads of this process."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

from skilltrial.contracts.executor import Executor
from skilltrial.model.trial import Trial, TrialResult

if TYPE_CHECKING:
    # Planning loads this module to ask whether it is remote, and may then have nothing to run.
    from skilltrial.trial.host import Host


class LocalExecutor(Executor):
    """A thread only waits on an agent, so threads are enough."""

    _host: "Host"
    _pool: ThreadPoolExecutor | None = None

    def start(self, host: "Host", samples: Sequence[Trial], jobs: int) -> int:
        host.check(samples)
        self._host, self._pool = host, ThreadPoolExecutor(jobs, "trial")
        return jobs

    def submit(self, trial: Trial, output: Path) -> Future[TrialResult]:
        assert self._pool
        return self._pool.submit(self._host.run, trial, output)

    def close(self) -> None:
        if self._pool:
            self._host.cancel()
            self._pool.shutdown(cancel_futures=True)

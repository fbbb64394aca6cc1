"""An executor runs trials somewhere."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from skilltrial.contracts.plugin import Plugin
from skilltrial.model.trial import Trial, TrialResult

if TYPE_CHECKING:
    from skilltrial.trial.host import Host


class Executor(Plugin, ABC):
    """Entry point group `skilltrial.executors`. One instance serves one sweep.

    Attributes:
        remote: True if agents, credentials and sandboxes need not be on this machine.
    """

    remote: ClassVar[bool] = False

    @abstractmethod
    def start(self, host: "Host", samples: Sequence[Trial], jobs: int) -> int:
        """Gets ready, and returns how many trials it can run at once, at most `jobs`.

        `samples` has one trial for each mix of model, judge and sandbox: see `Host.check`.
        Raises ProblemError if they could not run.
        """

    @abstractmethod
    def submit(self, trial: Trial, output: Path) -> "Future[TrialResult]":
        """Starts a trial, whose files must be in the folder `output` when the future is done."""

    @abstractmethod
    def close(self) -> None:
        """Stops every trial that still runs, and releases all that `start` took."""

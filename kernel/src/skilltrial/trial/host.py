"""What an executor runs trials on."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from skilltrial.model.trial import Trial, TrialResult
from skilltrial.trial.content import ContentStore
from skilltrial.trial.machine import HostConfig, Machine


class Host:
    """Runs trials on this machine, from any thread, with its own agents, credentials and sandbox.

    An executor on another machine makes its own from `config`, and gives its `content` the files
    that `content.needed` names for each trial.

    Attributes:
        environment: The variables that credentials and programs are found by.
        cancelled: Set once `cancel` has been called.
    """

    config: HostConfig
    environment: Mapping[str, str]
    content: ContentStore
    cancelled: threading.Event

    def __init__(self, config: HostConfig, environment: Mapping[str, str]) -> None:
        self._attach(Machine(config, environment))

    def _attach(self, machine: Machine) -> None:
        self._machine = machine
        self.config, self.environment = machine.config, machine.environment
        self.content, self.cancelled = machine.content, machine.cancelled

    def check(self, samples: Sequence[Trial]) -> None:
        """Raises ProblemError if any of these trials could not run here. Starts no agent."""
        self._machine.check(samples)

    def run(self, trial: Trial, output: Path) -> TrialResult:
        """Runs a trial and writes its files in `output`. Whatever goes wrong is in the result."""
        return self._machine.run(trial, output)

    def must_run(self, trial: Trial) -> bool:
        """Whether only this host can run a trial, as it grades again a run that is stored here."""
        return trial.id in self._machine.replays

    def new_folder(self) -> Path:
        """An empty temp folder that no agent can see. `close` removes it."""
        return self._machine.scratch.new_folder()

    def cancel(self) -> None:
        """Stops the trials that are running, and makes later ones end at once."""
        self._machine.cancel()

    def close(self) -> None:
        """Cancels, and removes the temp folder."""
        self._machine.close()


def host_of(machine: Machine) -> Host:
    host = Host.__new__(Host)
    host._attach(machine)
    return host

"""A reporter renders a read-only view of results."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from skilltrial.contracts.plugin import Plugin

if TYPE_CHECKING:
    from skilltrial.reporting.report import Report
    from skilltrial.results.events import SweepEvent


class Reporter(Plugin):
    """Entry point group `skilltrial.reporters`; `--format NAME` uses it.

    An exception from a reporter is shown as a warning, and costs no result.
    """

    def listen(self, event: "SweepEvent") -> None:
        """Follows a sweep as it runs. Events come one at a time."""

    def render(self, report: "Report", output: Path) -> Sequence[Path]:
        """Writes its files in the folder `output`, and returns their paths.

        The folder exists, unless this is one of the reporters that always run.
        """
        return ()

"""The live bar. Only a terminal needs it, so only a terminal pays for importing rich."""

import atexit
import time

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from skilltrial.api import wording
from skilltrial_reporter_terminal.plan import trial_name
from skilltrial_reporter_terminal.progress import Progress, clock
from skilltrial_reporter_terminal.screen import STATUS_COLOURS, Screen, one_line

_RUNNING_SHOWN = 6
_TALLY_WORDS = {"pass": "passed", "fail": "failed", "error": "errored", "skipped": "skipped"}


class LiveBar:
    """While it is open, the screen's lines appear above it."""

    def __init__(self, screen: Screen, progress: Progress) -> None:
        self._screen, self._progress = screen, progress
        console = Console(stderr=True, color_system="auto" if screen.coloured else None)
        self._live = Live(
            console=console, get_renderable=self._draw, transient=True, redirect_stdout=False
        )
        screen.divert = lambda line: console.print(Text.from_ansi(line), soft_wrap=True)
        atexit.register(self.close)  # The cursor comes back even if the sweep never ends cleanly.
        self._live.start(refresh=True)

    def close(self) -> None:
        self._screen.divert = None
        self._live.stop()
        atexit.unregister(self.close)

    def _draw(self) -> Group:
        progress, now = self._progress, time.monotonic()
        total, left = progress.done + progress.remaining, progress.seconds_left()
        times = clock(now - progress.started) + (f", about {clock(left)} left" if left else "")
        top = Table.grid(padding=(0, 2))
        bar = ProgressBar(total or 1, progress.done, width=28, complete_style="cyan")
        top.add_row(bar, Text(f"{progress.done}/{total} trials"), Text(times, "dim"))

        running = list(progress.running.values())
        tallies = [
            Text(f"{number} {_TALLY_WORDS[status]}", colour if number else "dim")
            for status, colour in STATUS_COLOURS.items()
            if (number := progress.cases[status]) or status in ("pass", "fail")
        ]
        tallies.append(Text(f"{len(running)} running"))
        if progress.cost_usd is not None:
            tallies.append(Text(f"{wording.dollars(progress.cost_usd)} so far"))

        lines = [
            f"{clock(now - began):>7}  {one_line(trial_name(trial))}"
            for trial, began in running[:_RUNNING_SHOWN]
        ]
        if len(running) > _RUNNING_SHOWN:
            lines.append(f"{'':>7}  and {len(running) - _RUNNING_SHOWN} more")
        rows = (Text(line, "dim", no_wrap=True, overflow="ellipsis") for line in lines)
        return Group(top, Text("  ").join(tallies), *rows)

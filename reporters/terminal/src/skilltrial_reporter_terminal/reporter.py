"""The `terminal` reporter: events go to standard error, the summary to standard output."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from skilltrial.api import (
    ChecksFinished,
    Planned,
    PluginOptions,
    Problem,
    Report,
    Reporter,
    SweepEvent,
    SweepFinished,
)
from skilltrial_reporter_terminal.plan import show_checks, show_plan, show_problems, show_trials
from skilltrial_reporter_terminal.progress import Progress
from skilltrial_reporter_terminal.screen import Screen
from skilltrial_reporter_terminal.summary import show_stop, show_summary

if TYPE_CHECKING:
    from skilltrial_reporter_terminal.live import LiveBar


class Terminal(Reporter):
    """Check findings, the plan, progress and the summary."""

    class Options(PluginOptions):
        live: bool = Field(True, description="Show a live bar on a terminal.")

    def __init__(self, name: str, options: PluginOptions | None = None) -> None:
        super().__init__(name, options)
        self._screen = Screen(err=True)
        self._forget()

    def _forget(self) -> None:
        self._shown: set[Problem] = set()
        self._checks: ChecksFinished | None = None
        self._plan: Planned | None = None
        self._progress: Progress | None = None
        self._bar: LiveBar | None = None

    def listen(self, event: SweepEvent) -> None:
        if isinstance(event, ChecksFinished):
            self._checks = event
            self._show_new(event.problems)
        elif isinstance(event, Planned):
            self._begin(event)
        elif isinstance(event, SweepFinished):
            self._close_bar()
        elif self._progress:
            self._progress.follow(event)

    def _show_new(self, problems: Iterable[Problem]) -> None:
        new = [problem for problem in dict.fromkeys(problems) if problem not in self._shown]
        self._shown.update(new)
        show_problems(self._screen, new)

    def _begin(self, plan: Planned) -> None:
        self._close_bar()
        self._plan = plan
        self._show_new(plan.warnings)
        if plan.dry_run:
            return
        show_plan(self._screen, plan)
        live = bool(self.options.live and self._screen.interactive and plan.trials)
        self._progress = Progress(self._screen, plan, every_case=not live)
        if live:
            from skilltrial_reporter_terminal.live import LiveBar

            self._bar = LiveBar(self._screen, self._progress)

    def _close_bar(self) -> None:
        if self._bar:
            self._bar.close()
            self._bar = None

    def render(self, report: Report, output: Path) -> Sequence[Path]:
        self._close_bar()
        if sweep := report.sweep:
            screen = Screen(err=report.project.settings.json_output)
            self._show_new(sweep.problems)
            if self._plan and self._plan.dry_run:
                show_plan(screen, self._plan)
                show_trials(screen, self._plan)
            elif sweep.cases:
                show_summary(screen, report, sweep)
            else:
                show_stop(screen, sweep)
            if self._checks:
                show_checks(screen, self._checks)
        self._forget()
        return ()

"""Telling reporters and hooks about a sweep. One that raises is dropped, and costs no result."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.project.project import Project
from skilltrial.results.events import (
    Planned,
    SweepEvent,
    SweepFinished,
    SweepOutcome,
)


class EventBus:
    """Passes each event to the listener, the reporters and the hooks.

    Attributes:
        planned: The plan, once there is one.
    """

    def __init__(
        self,
        project: Project,
        reporters: Iterable[str],
        listener: Callable[[SweepEvent], None] | None = None,
    ) -> None:
        self.planned: Planned | None = None
        self._project = project
        self._listeners = {"the listener": listener} if listener else {}
        for name in reporters:
            self._listeners[f'the reporter "{name}"'] = project.plugins.get("reporter", name).listen
        self._faults: list[Problem] = []

    def emit(self, event: SweepEvent) -> None:
        if isinstance(event, Planned):
            self.planned = event
        for name, listen in list(self._listeners.items()):
            try:
                listen(event)
            except (Exception, SystemExit) as error:
                del self._listeners[name]
                self._warn(f"{name} failed: {error!r}")
        try:
            list(self._project.plugins.call("on_event", event=event))
        except ProblemError as error:
            self._warn(str(error))

    def _warn(self, message: str) -> None:
        self._faults.append(Problem(message, severity="warning", rule="plugin-broken"))

    def conclude(self, outcome: SweepOutcome) -> SweepOutcome:
        def with_faults() -> SweepOutcome:
            hooks = self._project.plugins.warnings.values()
            said = {problem.message for problem in outcome.problems}
            more = {p.message: p for p in (*self._faults, *hooks) if p.message not in said}
            return replace(outcome, problems=[*outcome.problems, *more.values()])

        self.emit(SweepFinished(with_faults()))
        return with_faults()

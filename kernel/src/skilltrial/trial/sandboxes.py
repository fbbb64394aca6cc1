"""Choosing a sandbox that works here, and keeping track of the boxes that are open."""

import contextlib
import functools
import sys
import threading
from collections.abc import Mapping
from pathlib import Path

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.contracts.sandbox import Box, Policy, Sandbox, SandboxError
from skilltrial.model.trial import Trial
from skilltrial.project.plugins import Plugins


class Sandboxes:
    """The sandboxes of one host. It is safe to use from several threads.

    Attributes:
        hidden: The paths that no box may show.
        cancelled: Set once `cancel` has been called.
    """

    def __init__(
        self, plugins: Plugins, environment: Mapping[str, str], hidden: tuple[Path, ...]
    ) -> None:
        self.hidden = hidden
        self.cancelled = threading.Event()
        self._plugins = plugins
        self._environment = environment
        self._lock = threading.Lock()
        self._chosen: dict[str, Sandbox] = {}
        self._open: set[Box] = set()

    def choose(self, trial: Trial | None = None) -> Sandbox:
        """The trial's sandbox, or the first default that works. Raises ProblemError."""
        name, options = (trial.sandbox, trial.sandbox_options) if trial else (None, {})
        with self._lock:
            if (key := f"{name}{options}") not in self._chosen:
                self._chosen[key] = choose_sandbox(self._plugins, self._environment, name, options)
            return self._chosen[key]

    def for_judge(self, used: Sandbox) -> Sandbox:
        """The judge's sandbox. It reads the local copy of a remote workspace, if it can."""
        try:
            return self.choose() if used.remote else used
        except ProblemError:
            return used

    def open(self, sandbox: Sandbox, policy: Policy) -> Box:
        if not self.cancelled.is_set():
            box = sandbox.open(policy, self._environment)
            self._open.add(box)
            if not self.cancelled.is_set():
                return box
            self.close(box)
        raise SandboxError("the sweep was stopped")

    def close(self, box: Box) -> None:
        self._open.discard(box)
        box.close()

    def cancel(self) -> None:
        """Closes every open box, and refuses to open another."""
        self.cancelled.set()
        for box in list(self._open):
            with contextlib.suppress(SandboxError, OSError):
                box.close()

    @functools.cached_property
    def interpreter_paths(self) -> tuple[Path, ...]:
        """Our own Python, which MCP servers may need, where it lies in a hidden folder."""
        places = {Path(prefix).resolve() for prefix in (sys.prefix, sys.base_prefix)}
        return tuple(p for p in sorted(places) if any(map(p.is_relative_to, self.hidden)))


def choose_sandbox(
    plugins: Plugins,
    environment: Mapping[str, str],
    name: str | None = None,
    options: Mapping[str, object] | None = None,
) -> Sandbox:
    reasons = []
    for candidate in [name] if name else plugins.defaults.sandboxes:
        if not name and candidate not in plugins.names("sandbox"):
            continue
        sandbox: Sandbox = plugins.get("sandbox", candidate, options)
        if (reason := sandbox.unavailable(environment)) is None:
            return sandbox
        reasons.append(f"{candidate}: {reason.rstrip('.')}")
    if not reasons:
        raise ProblemError(Problem("no sandbox plugin is installed", remedy="Install one."))
    remedy = "Fix one, or pass --no-sandbox to let the agent act with all your rights."
    raise ProblemError(Problem(f"no sandbox works here ({'; '.join(reasons)})", remedy=remedy))

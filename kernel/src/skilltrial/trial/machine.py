"""What the trials of one process share: agents, credentials, sandboxes and a temp folder."""

import contextlib
import functools
import itertools
import sys
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.contracts.harness import Harness
from skilltrial.contracts.provider import Endpoint
from skilltrial.contracts.sandbox import Box, Policy, Sandbox, SandboxError
from skilltrial.model.base import Data
from skilltrial.model.recipe import Source
from skilltrial.model.trial import Target, Trial, TrialResult, UnmeasurableError
from skilltrial.project.plugins import Plugins
from skilltrial.project.settings import Settings
from skilltrial.trial import environment as variables
from skilltrial.trial.content import ContentStore, Item, Tree
from skilltrial.trial.credentials import Access, Credentials, credentials_path, variable
from skilltrial.trial.runner import TrialRun
from skilltrial.trial.scratch import Scratch
from skilltrial.trial.trial_box import Site


class HostConfig(Data):
    """What a host needs to know of the project. It holds no key, and can travel as JSON."""

    root: Path
    hidden: tuple[Path, ...] = ()
    settings: Settings = Settings()


class Machine:
    """`replays` maps a trial's id to the stored trial that is graded again in its place."""

    def __init__(
        self,
        config: HostConfig,
        environment: Mapping[str, str],
        plugins: Plugins | None = None,
        credentials: Credentials | None = None,
    ) -> None:
        self.config = config
        self.environment = dict(environment)
        self.plugins = plugins or Plugins(config.settings)
        self.scratch = Scratch(config.root)
        self.content = ContentStore(self.scratch.folder / "content")
        self.inherited = variables.inherited(environment)
        self.hidden = (
            *config.hidden,
            self.scratch.base,
            credentials_path(environment).parent.resolve(),
        )
        self.cancelled = threading.Event()
        self.counter = itertools.count(1)
        self.replays: dict[str, Path] = {}
        self._credentials = credentials or Credentials(self.plugins, environment)
        for provider, key in self._credentials.flag_keys.items():
            self.environment[variable(provider, "API_KEY")] = key
        self._lock = threading.RLock()
        self._boxes: set[Box] = set()
        self._accesses: dict[str, Access] = {}
        self._sandboxes: dict[str, Sandbox] = {}
        self._versions: dict[tuple[str, str], str | None] = {}

    def check(self, samples: Sequence[Trial]) -> None:
        faults: list[Problem | None] = []
        try:
            variables.requested(self.config.settings.env, self.environment)
        except UnmeasurableError as error:
            faults.append(Problem(f"--env: {error.error.message}"))
        for trial in samples:
            sandbox = self.sandbox(trial)
            if trial.id not in self.replays:
                faults.append(self.access(trial.target).fault(remote=sandbox.remote))
            for judge in filter(None, trial.judges):
                if fault := self.access(judge).fault(remote=self.judge_sandbox(sandbox).remote):
                    remedy = f"{fault.remedy} Or choose another with --judge-model, or --no-judge."
                    message = f"the suite needs a judge, but {fault.message}"
                    faults.append(Problem(message, remedy=remedy.strip()))
        if found := dict.fromkeys(filter(None, faults)):
            raise ProblemError(*found)

    def run(self, trial: Trial, output: Path) -> TrialResult:
        run = TrialRun(self, trial, output)
        return run.replay(self.replays[trial.id]) if trial.id in self.replays else run.run()

    def cancel(self) -> None:
        self.cancelled.set()
        for box in list(self._boxes):
            with contextlib.suppress(SandboxError, OSError):
                box.close()

    def close(self) -> None:
        self.cancel()
        self.plugins.close()
        self.scratch.close()

    def access(self, target: Target) -> Access:
        key = target.model_dump_json()
        with self._lock:
            if key not in self._accesses:
                self._accesses[key] = self._credentials.access(target)
            return self._accesses[key]

    def connect(self, access: Access) -> Endpoint:
        provider, model = access.provider, access.target.model
        if not (provider and access.endpoint.protocol):
            return access.endpoint
        with self._lock:
            endpoint = provider.connect(
                model.id if model else None, access.endpoint, self.config.root
            )
        # An agent with no key at all would ask for a login.
        return endpoint if endpoint.key or provider.needs_key else replace(endpoint, key="unused")

    def sandbox(self, trial: Trial | None = None) -> Sandbox:
        """The trial's sandbox, or the first default that works. Raises ProblemError."""
        name, options = (trial.sandbox, trial.sandbox_options) if trial else (None, {})
        with self._lock:
            if (key := f"{name}{options}") not in self._sandboxes:
                self._sandboxes[key] = choose_sandbox(self.plugins, self.environment, name, options)
            return self._sandboxes[key]

    def judge_sandbox(self, used: Sandbox) -> Sandbox:
        """A judge reads the local copy of a remote workspace, where a local sandbox works."""
        try:
            return self.sandbox() if used.remote else used
        except ProblemError:
            return used

    def open_box(self, sandbox: Sandbox, policy: Policy) -> Box:
        if not self.cancelled.is_set():
            box = sandbox.open(policy, self.environment)
            self._boxes.add(box)
            if not self.cancelled.is_set():
                return box
            self.close_box(box)
        raise SandboxError("the sweep was stopped")

    def close_box(self, box: Box) -> None:
        self._boxes.discard(box)
        box.close()

    def version_of(self, harness: Harness, program: str, site: Site) -> str | None:
        key = (harness.name, program)
        if key not in self._versions:
            self._versions[key] = harness.version(program, site.box, site.env)
        return self._versions[key]

    def store_files(self, source: Source) -> Source:
        """Takes in files that a plugin on this machine supplies."""
        top = Path(source.path)
        files = [top] if top.is_file() else sorted(p for p in top.rglob("*") if p.is_file())
        items = [
            Item("" if p == top else p.relative_to(top).as_posix(), "file", self.content.copy_in(p))
            for p in files
        ]
        return source.model_copy(update={"digest": self.content.write(Tree(tuple(items)).encoded)})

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

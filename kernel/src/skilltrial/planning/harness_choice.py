"""Choosing the harness that runs a model."""

from collections.abc import Sequence
from typing import Any

from skilltrial.base.problems import Problem, ProblemError, suggest
from skilltrial.contracts.harness import Harness
from skilltrial.contracts.provider import Provider
from skilltrial.model.suite import Suite
from skilltrial.model.trial import ModelInfo, Target
from skilltrial.project.project import Project
from skilltrial.trial.credentials import Credentials, shared_protocol

NO_ADDRESS = "provider-unknown"
"""The rule of a problem that a variable with the provider's address would solve."""


class HarnessChooser:
    """Matches models with the harnesses that are installed and can reach them."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.plugins = project.plugins
        self.credentials = Credentials(project.plugins, project.environment)

    def options(self, harness: str, suite: Suite | None) -> dict[str, Any]:
        return suite_options(self.project, suite, "harness", harness.partition(":")[0])

    def harness(self, target: Target) -> Harness:
        return self.plugins.harness(target.harness, target.harness_options)

    def choose_harness(
        self,
        name: str,
        model: ModelInfo,
        pinned: str | None = None,
        listed: Sequence[str] = (),
        suite: Suite | None = None,
        base_url: str | None = None,
        *,
        judging: bool = False,
    ) -> Target:
        """A model on the best harness that can run it here, or else on the best of all."""
        provider = self.plugins.provider(name)
        provider.check_model(model.id, self.project.root)
        best = [*(provider.judge_harnesses if judging else ()), *provider.harnesses]
        best = list(dict.fromkeys([*best, *model.harnesses, name]))
        fitting, faults = [], []
        for candidate in [pinned] if pinned else self._candidates(provider, best, listed):
            target = Target(
                key=f"{name}/{model.id}{f'@{pinned}' if pinned else ''}",
                provider=name,
                model=model,
                harness=candidate,
                harness_options=self.options(candidate, suite),
                base_url=base_url,
            )
            try:
                self._refuse_misfit(target, best, chosen=bool(pinned or listed))
            except ProblemError as error:
                faults.append(error)
                continue
            if not self.fault(target, suite):
                return target
            fitting.append(target)
        if fitting:
            return fitting[0]
        raise faults[0] if faults else self._no_harness(name, model)

    def _no_harness(self, provider: str, model: ModelInfo) -> ProblemError:
        if provider not in self.plugins.provider_names():
            return self._unknown_provider(provider)
        remedy = "Name one with --harness, or install one."
        return ProblemError(Problem(f"no harness runs {provider}/{model.id}", remedy=remedy))

    def _candidates(self, provider: Provider, best: list[str], listed: Sequence[str]) -> list[str]:
        """The harnesses to try, in order: those that were listed, else those that are installed."""
        if listed:
            return sorted(listed, key=lambda name: [*best, name].index(name))
        installed = self.plugins.names("harness")
        names = [name for name in best if name.partition(":")[0] in installed]
        return names or (installed if provider.protocols else [])

    def _refuse_misfit(self, target: Target, best: Sequence[str], *, chosen: bool) -> None:
        assert target.provider and target.model
        harness, provider = self.harness(target), self.plugins.provider(target.provider)
        harness.check_model(target.model.harnesses.get(target.harness, target.model.id))
        if target.harness in best or provider.name == harness.provider:
            return
        reaches_it = harness.protocols and harness.needs_credentials
        if provider.name not in self.plugins.provider_names() and reaches_it:
            # Any name can be a provider once it has an address, unless it looks like a slip.
            slip = suggest(provider.name, self.plugins.provider_names(), cutoff=0.75)
            if (slip or not chosen) and not self.credentials.access(target).endpoint.base_url:
                raise self._unknown_provider(provider.name)
        elif not shared_protocol(provider, harness) and (
            harness.protocols or harness.provider or not chosen
        ):
            cause = f"the harness {target.harness} cannot run {provider.name}/{target.model.id}"
            raise ProblemError(Problem(cause, remedy="See `skilltrial models`."))

    def _unknown_provider(self, name: str) -> ProblemError:
        cause = f'unknown provider "{name}"'
        if remedy := suggest(name, self.plugins.provider_names()):
            return ProblemError(Problem(cause, remedy=remedy))
        remedy = f"Define [providers.{name}] in skilltrial.toml."
        return ProblemError(Problem(cause, remedy=remedy, rule=NO_ADDRESS))

    def fault(self, target: Target, suite: Suite | None = None) -> Problem | None:
        """Why a target cannot run here. Other machines are not ours to judge."""
        settings = self.project.settings_for(suite)
        if self.plugins.registry.load("executor", settings.executor).remote:
            return None
        remote = settings.sandbox and self.plugins.registry.load("sandbox", settings.sandbox).remote
        access = self.credentials.access(target)
        # `--api-key` has no owner until every model is known.
        keyed = settings.api_key and access.harness.protocols and not self.credentials.flag_keys
        return None if keyed and access.program is not None else access.fault(remote=bool(remote))


def suite_options(project: Project, suite: Suite | None, kind: str, name: str) -> dict[str, Any]:
    """The options of a plugin where a suite's own settings change them."""
    tables = project.settings_for(suite).plugins
    keys = [k for k in (name, f"{kind}:{name}") if tables.get(k) != project.settings.plugins.get(k)]
    return {option: value for key in keys for option, value in tables.get(key, {}).items()}

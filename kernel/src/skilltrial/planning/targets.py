"""From the models and harnesses that were named to one harness for each model."""

from collections.abc import Iterator, Sequence
from typing import Any

from skilltrial.base.problems import Problem, ProblemError, suggest
from skilltrial.model.suite import JudgeChoice, Suite
from skilltrial.model.trial import ModelInfo, Target
from skilltrial.planning.harness_choice import HarnessChooser
from skilltrial.project.project import Project
from skilltrial.trial.credentials import variable

_RANKS = ("flag", "variable", "suite", "config", "foreign", "default")


class Targets(HarnessChooser):
    """Resolves names. `warnings` gathers what was left out, and why."""

    def __init__(self, project: Project) -> None:
        super().__init__(project)
        self.warnings: dict[Problem, None] = {}
        self._chosen: dict[str, Any] = {}

    def warn(self, message: str, remedy: str = "") -> None:
        self.warnings[Problem(message, remedy=remedy, severity="warning", rule="models")] = None

    def for_suite(self, suite: Suite) -> list[Target]:
        key = repr((suite.settings, suite.defaults, suite.only_models))
        if key not in self._chosen:
            self._chosen[key] = self._limited(suite, self._named(suite))
        targets: list[Target] = self._chosen[key]
        return targets

    def judge(
        self, suite: Suite | None, choice: JudgeChoice | None, tested: Target | None
    ) -> Target:
        layers = suite and (suite.settings, suite.defaults)
        key = repr(("judge", layers, choice, tested and tested.provider))
        if key not in self._chosen:
            self._chosen[key] = self._judge(suite, choice or JudgeChoice(), tested)
        judge: Target = self._chosen[key]
        return judge

    def _judge(self, suite: Suite | None, choice: JudgeChoice, tested: Target | None) -> Target:
        named = self.project.settings_for(suite).judge_model
        forced = self.project.origin("judge_model", suite) in ("flag", "variable")
        own = None if forced else choice.model
        token = own or named or self.plugins.defaults.judge_model
        if not token:
            remedy = "Name one with --judge-model, or pass --no-judge."
            raise ProblemError(Problem("the suite needs a judge, and none is set", remedy=remedy))
        try:
            token, pinned = self._split(token)
            provider, model = self._models(token, [pinned] if pinned else [])[0]
            same = tested.base_url if tested and provider == tested.provider else None
            url = (None if forced else choice.base_url) or same
            return self.choose_harness(provider, model, pinned, (), suite, url, judging=True)
        except ProblemError as error:
            raise ProblemError(
                self.project.blame("judge_model", error.problems[0], suite)
            ) from None

    def _named(self, suite: Suite) -> list[Target]:
        project, settings = self.project, self.project.settings_for(suite)
        model_rank, harness_rank = (
            _RANKS.index(project.origin(key, suite)) for key in ("models", "harnesses")
        )
        harnesses = list(self._harnesses(suite))
        tokens, targets, faults = settings.models, [], []
        for token in tokens:
            try:
                targets += self._expand(token, harnesses, suite, model_rank < harness_rank)
            except ProblemError as error:
                fault = project.blame("models", error.problems[0], suite)
                if _RANKS[model_rank] != "foreign" and not (
                    harnesses and harness_rank < model_rank
                ):
                    raise ProblemError(fault) from None
                faults.append(fault)
                self.warn(f"{token} is left out: {fault.message}")
        if not targets and harnesses and (not tokens or harness_rank < model_rank):
            targets = [self._default_of(name, suite) for name in harnesses]
        elif not tokens:
            targets = self._expand(self._default_token(), [], suite, True)
        if not targets:
            raise ProblemError(*faults or [Problem("no model can run on these harnesses")])
        targets = list({target.key: target for target in targets}.values())
        self._assign_flag_key(targets, suite)
        idle = [name for name in harnesses if all(target.harness != name for target in targets)]
        if idle and harness_rank == 0:
            remedy = "To compare agents, name the model once for each, as provider/id@harness."
            self.warn(f"nothing runs on {', '.join(idle)}, as each model takes one harness", remedy)
        exact = model_rank <= 1 and {"all", *self.plugins.provider_names()}.isdisjoint(tokens)
        return (
            targets
            if exact or (not tokens and harness_rank <= 1)
            else self._runnable(targets, suite)
        )

    def _assign_flag_key(self, targets: Sequence[Target], suite: Suite) -> None:
        settings = self.project.settings_for(suite)
        providers = {t.provider for t in targets if t.provider and self.harness(t).protocols}
        for flag, value in (("--api-key", settings.api_key), ("--base-url", settings.base_url)):
            owners = sorted({*providers, *(self.credentials.flag_keys if "key" in flag else ())})
            if value and len(owners) > 1:
                cause = f"{flag} is ambiguous, as the models are of {' and '.join(owners)}"
                suffix = flag[2:].upper().replace("-", "_")
                remedy = f"Set {' and '.join(variable(p, suffix) for p in owners)} instead."
                raise ProblemError(Problem(cause, remedy=remedy))
        if settings.api_key:
            secret = settings.api_key.get_secret_value()
            self.credentials.flag_keys.update(dict.fromkeys(providers, secret))
        for target in targets:
            if not self.harness(target).protocols and (target.base_url or settings.api_key):
                ignored = "base_url" if target.base_url else "--api-key"
                self.warn(f"{target.harness} reaches only its own vendor, so it ignores {ignored}")

    def _runnable(self, targets: list[Target], suite: Suite) -> list[Target]:
        """A team's list may name more than this machine has. If none runs, the host says why."""
        faults = {target.key: self.fault(target, suite) for target in targets}
        if all(faults.values()):
            return targets
        for key, fault in faults.items():
            if fault:
                self.warn(f"{key} is left out: {fault.message}", fault.remedy)
        return [target for target in targets if not faults[target.key]]

    def _limited(self, suite: Suite, targets: list[Target]) -> list[Target]:
        def is_allowed(target: Target) -> bool:
            names = {"all", target.provider, target.key, target.key.partition("@")[0]}
            return not {*names, target.model and target.model.id}.isdisjoint(suite.only_models)

        allowed = [target for target in targets if not suite.only_models or is_allowed(target)]
        if allowed:
            return allowed
        limit = f"{suite.name} is limited to {', '.join(suite.only_models)}"
        origins = {self.project.origin(key, suite) for key in ("models", "harnesses")}
        if origins & {"flag", "variable"}:
            self.warn(f"{limit}, but the model that you named runs all the same")
            return targets
        if origins == {"default"}:
            found = [t for token in suite.only_models for t in self._expand(token, [], suite, True)]
            self._assign_flag_key(found, suite)
            return self._runnable(found, suite)
        self.warn(f"{limit}, which config leaves out")
        return []

    def _harnesses(self, suite: Suite) -> Iterator[str]:
        for given in self.project.settings_for(suite).harnesses:
            name = self.plugins.defaults.harness_aliases.get(given, given)
            try:
                self.plugins.harness(name, self.options(name, suite))
            except ProblemError as error:
                if self.project.origin("harnesses", suite) != "foreign":
                    fault = self.project.blame("harnesses", error.problems[0], suite)
                    raise ProblemError(fault) from None
                self.warn(f"the harness {given} is left out: {error.problems[0].message}")
            else:
                yield name

    def _split(self, token: str) -> tuple[str, str | None]:
        """`@` also occurs in model ids, before a date or a version."""
        model, at, harness = token.rpartition("@")
        if not at or not harness[:1].isalpha():
            return token, None
        return model, self.plugins.defaults.harness_aliases.get(harness, harness)

    def _default_token(self) -> str:
        usual = self.plugins.defaults.model
        providers = [usual.partition("/")[0]] if usual else []
        if not (providers and self.credentials.endpoint(providers[0], None).key):
            others = self.plugins.provider_names()
            providers += [p for p in others if variable(p, "API_KEY") in self.project.environment]
        for provider in providers:
            if model := self._variable_model(provider):
                return f"{provider}/{model}"
        if not usual:
            remedy = "Name one with --model, or install a provider plugin."
            raise ProblemError(Problem("no model is set", remedy=remedy))
        return usual

    def _variable_model(self, provider: str) -> str | None:
        model = self.project.environment.get(variable(provider, "MODEL"), "").strip()
        return model.removeprefix(f"{provider}/") or None

    def _default_of(self, name: str, suite: Suite) -> Target:
        options = self.options(name, suite)
        harness = self.plugins.harness(name, options)
        model = harness.provider and self._variable_model(harness.provider)
        if token := f"{harness.provider}/{model}" if model else harness.default_model:
            return self._expand(token, [name], suite, False)[0]
        return Target(
            key=f"{name}/default",
            provider=harness.provider,
            model=None,
            harness=name,
            harness_options=options,
            base_url=self.project.settings_for(suite).base_url,
        )

    def _expand(self, token: str, listed: list[str], suite: Suite, lenient: bool) -> list[Target]:
        """With `lenient`, the model outranks the list of harnesses, and may go beyond it."""
        token, pinned = self._split(token)
        settings = self.project.settings_for(suite)
        base_url = settings.base_url
        if settings.provider and "/" not in token:
            listing = token in ("all", *self.plugins.provider_names())
            token = token if listing else f"{settings.provider}/{token}"
        models = self._models(token, [pinned] if pinned else listed)
        placed, faults = [], []
        for provider, model in models:
            for allowed in (listed, []) if lenient and listed else (listed,):
                try:
                    placed.append(
                        self.choose_harness(provider, model, pinned, allowed, suite, base_url)
                    )
                    break
                except ProblemError as error:
                    faults.append(error)
        if not placed:
            raise faults[-1] if faults else ProblemError(f'the provider "{token}" lists no model')
        return placed

    def _models(self, token: str, harnesses: Sequence[str]) -> list[tuple[str, ModelInfo]]:
        names = self.plugins.provider_names()
        if "/" in token:
            name, _, model = token.partition("/")
            if not (name and model):
                raise ProblemError(Problem(f'"{token}" is no model', remedy="Write provider/id."))
            known = (m for m in self.plugins.provider(name).models if m.id == model)
            return [(name, next(known, ModelInfo(id=model)))]
        chosen = [token] if token in names else names
        catalogue = [(name, m) for name in chosen for m in self.catalogue(name)]
        if token in names or token == "all":
            return catalogue
        if found := [(name, model) for name, model in catalogue if model.id == token]:
            return found[:1]
        if harnesses:
            name = harnesses[0]
            return [(self.plugins.harness(name).provider or name, ModelInfo(id=token))]
        remedy = suggest(token, [*names, *(m.id for _, m in catalogue)], cutoff=0.8)
        raise ProblemError(
            Problem(f'unknown model "{token}"', remedy=remedy or "Write provider/id.")
        )

    def catalogue(self, provider: str) -> Sequence[ModelInfo]:
        try:
            return self.plugins.provider(provider).models
        except ProblemError:
            return ()

"""Configured plugin instances, and calls to hooks that one faulty plugin cannot break."""

import functools
import inspect
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

import pluggy

from skilltrial.base.digest import digest_of
from skilltrial.base.problems import Problem, ProblemError
from skilltrial.contracts.assertion import Assertion
from skilltrial.contracts.harness import Harness
from skilltrial.contracts.hooks import Defaults, Hooks
from skilltrial.contracts.plugin import PluginOptions
from skilltrial.contracts.provider import Provider
from skilltrial.documents.document import Document
from skilltrial.project.config import merge_tables
from skilltrial.project.registry import PluginInfo, Registry, installed
from skilltrial.project.settings import ProviderSettings, Settings

_GUARDS = ("hidden_paths", "route_model")
_MEND_OR_DISABLE = "Upgrade that plugin, or add it to disabled_plugins."


class Plugins:
    """The installed plugins under some settings. `warnings` gathers hooks that did not work."""

    def __init__(self, settings: Settings, config: Document | None = None) -> None:
        self.settings = settings
        self.registry = Registry(settings.disabled_plugins, settings.prefer_plugins)
        self.warnings: dict[str, Problem] = {}
        self._config = config or Document(None, {})
        self._instances: dict[tuple[str, str, str], Any] = {}
        self._lock = threading.RLock()
        self._lost_guards: dict[str, str] = {}

    def names(self, kind: str) -> list[str]:
        """The enabled plugins of a kind, such as `harness` or `results_format`."""
        return self.registry.names(kind)

    def options(self, kind: str, name: str, extra: Mapping[str, Any] | None = None) -> Any:
        """A plugin's validated options. A hook module declares them as its `Options`."""
        model = getattr(self.registry.load(kind, name), "Options", PluginOptions)
        tables = self.settings.plugins
        shared = tables.get(name, {}) if model.model_fields else {}
        values = merge_tables(merge_tables(shared, tables.get(f"{kind}:{name}", {})), extra or {})
        key = f"{kind}:{name}" if f"{kind}:{name}" in tables else name
        return self._config.validate(model, values, ("plugins", key))

    def get(self, kind: str, name: str, extra: Mapping[str, Any] | None = None) -> Any:
        """The one instance of a plugin with these options. Raises ProblemError."""
        key = (kind, name, digest_of(extra) if extra else "")
        with self._lock:
            if key not in self._instances:
                options = self.options(kind, name, extra)
                try:
                    self._instances[key] = self.registry.load(kind, name)(name, options)
                except ProblemError:
                    raise
                except (Exception, SystemExit) as error:
                    raise ProblemError(f'the {kind} "{name}" failed to start: {error!r}') from error
            return self._instances[key]

    def assertion(self, name: str) -> type[Assertion]:
        """An assertion type. Raises ProblemError."""
        loaded: type[Assertion] = self.registry.load("assertion", name)
        return loaded

    def harness(self, name: str, extra: Mapping[str, Any] | None = None) -> Harness:
        """A harness by `name` or `name:variant`. Raises ProblemError."""
        base, _, variant = name.partition(":")
        harness: Harness = self.get("harness", base, extra)
        return harness.variant(variant) if variant else harness

    def provider_names(self) -> list[str]:
        """The installed providers, and those that config defines."""
        return sorted({*self.names("provider"), *self.settings.providers})

    def provider(self, name: str) -> Provider:
        """A provider, as config changes or defines it. One known to neither has no catalogue."""
        with self._lock:
            key = ("configured provider", name, "")
            if key not in self._instances:
                known = name in installed()["provider"]
                provider = self.get("provider", name) if known else Provider(name)
                if changes := self.settings.providers.get(name):
                    _configure(provider, changes)
                self._instances[key] = provider
            configured: Provider = self._instances[key]
            return configured

    def describe(self) -> list[PluginInfo]:
        """Every installed plugin. It imports them all, to say which do not work."""
        self.gather("flags", command="")
        faults = {("hook", name): problem.message for name, problem in self.warnings.items()}
        return [
            replace(info, error=info.error or faults.get((info.kind, info.name)))
            for info in self.registry.describe()
        ]

    def close(self) -> None:
        """Releases what providers started."""
        for (kind, _, _), instance in list(self._instances.items()):
            if kind == "configured provider":
                instance.close()

    @functools.cached_property
    def defaults(self) -> Defaults:
        merged: dict[str, Any] = {}
        for offered in self.call("defaults"):
            for name in (f.name for f in fields(Defaults)):
                value = getattr(offered, name)
                if isinstance(value, tuple):
                    merged[name] = merged.get(name, ()) + value
                elif isinstance(value, Mapping):
                    merged[name] = {**value, **merged.get(name, {})}
                elif value is not None:
                    merged.setdefault(name, value)
        return Defaults(**merged)

    @functools.cached_property
    def _hooks(self) -> pluggy.PluginManager:
        manager = pluggy.PluginManager("skilltrial")
        manager.add_hookspecs(Hooks)
        for name in reversed(self.names("hook")):
            module = None
            try:
                module = self.registry.load("hook", name)
                _refuse_wrappers(manager, name, module)
                manager.register(module, name)
                manager.check_pending()
            except (ProblemError, pluggy.PluginValidationError, ValueError) as error:
                if manager.has_plugin(name):
                    manager.unregister(name=name)
                self._warn(name, str(error))
                self._lost_guards |= {g: str(error) for g in _GUARDS if hasattr(module, g)}
        return manager

    def call(self, hook: str, /, **arguments: Any) -> Iterator[Any]:
        """Each plugin's answer to a hook, lazily. One that raises is left out, with a warning.

        `hidden_paths` and `route_model` keep secrets from the agent, so a fault in either raises
        ProblemError.
        """
        implementations = getattr(self._hooks.hook, hook).get_hookimpls()
        if hook in self._lost_guards:
            raise ProblemError(Problem(self._lost_guards[hook], remedy=_MEND_OR_DISABLE))
        for implementation in reversed(implementations):
            try:
                answer = implementation.function(*(arguments[n] for n in implementation.argnames))
                answer = list(answer) if inspect.isgenerator(answer) else answer
            except ProblemError:
                raise
            except (Exception, SystemExit) as error:
                name = implementation.plugin_name
                cause = f'the hook plugin "{name}" failed in {hook}: {error!r}'
                if hook in _GUARDS:
                    raise ProblemError(Problem(cause, remedy=_MEND_OR_DISABLE)) from error
                self._warn(name, cause)
                continue
            if answer is not None:
                yield answer

    def gather(self, hook: str, /, **arguments: Any) -> list[Any]:
        """All the items that plugins give for a hook that returns several."""
        answers: Iterable[Iterable[Any]] = self.call(hook, **arguments)
        return [item for answer in answers for item in answer]

    def _warn(self, name: str, message: str) -> None:
        self.warnings.setdefault(name, Problem(message, severity="warning", rule="plugin-broken"))


def _refuse_wrappers(manager: pluggy.PluginManager, name: str, module: object) -> None:
    """`Plugins.call` runs each plugin's function by itself, so there is nothing to wrap."""
    for function in dir(module):
        marks = manager.parse_hookimpl_opts(module, function)
        if marks and (marks.get("wrapper") or marks.get("hookwrapper")):
            cause = f'the hook plugin "{name}" is refused, as its {function} is a wrapper'
            raise ProblemError(Problem(cause, remedy="Write it as a plain @hook function."))


def _configure(provider: Provider, changes: ProviderSettings) -> None:
    models = {} if changes.replace_models else {model.id: model for model in provider.models}
    for model in changes.models:
        known = models.get(model.id, model)
        models[model.id] = known.model_copy(update=model.model_dump(exclude_unset=True))
    provider.models = tuple(models.values())
    provider.label = changes.label or provider.label
    provider.protocols = (changes.protocol,) if changes.protocol else provider.protocols
    provider.harnesses = changes.harnesses or provider.harnesses
    if changes.needs_key is not None:
        provider.needs_key = changes.needs_key

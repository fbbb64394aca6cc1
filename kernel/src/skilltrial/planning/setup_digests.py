"""Digests of what a trial gets from config and from the machine: options, addresses, variables."""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import Any

from skilltrial.base.digest import short_digest
from skilltrial.contracts.plugin import PluginOptions
from skilltrial.model.suite import EvalCase
from skilltrial.model.trial import Target
from skilltrial.project.project import Project
from skilltrial.trial.credentials import Credentials
from skilltrial.trial.environment import references
from skilltrial.trial.secrets import is_header_secret, is_passed_secret, is_secret

_ADDRESS_PASSWORD = re.compile(r"(?<=://)([^/:@]*):[^/@]+@")


def _digest(**values: Any) -> str | None:
    """None if all is at its default, so that the usual set-up stores nothing."""
    given = {name: value for name, value in values.items() if value}
    return short_digest(given) if given else None


class SetupDigests:
    """Results are committed, so these are digests. No secret goes into one: keys get replaced."""

    def __init__(self, project: Project, credentials: Credentials) -> None:
        self._project = project
        self._credentials = credentials
        self._targets: dict[int, tuple[Target, Target]] = {}
        entries = (entry.partition("=") for entry in project.settings.env)
        self.env = {name: value if given else None for name, given, value in entries}

    def of_target(self, target: Target) -> Target:
        """The target with its digests filled in."""
        if id(target) not in self._targets:
            harness = self._project.plugins.harness(target.harness, target.harness_options)
            options = self._options("harness", target.harness.partition(":")[0], harness.options)
            digests = {
                "address_digest": self._credentials.address_digest(target),
                "options_digest": _digest(options=options, own=dict(harness.recorded_options())),
                "provider_digest": self._provider(target),
            }
            # Holding the target keeps its id from being used again.
            self._targets[id(target)] = target, target.model_copy(update=digests)
        return self._targets[id(target)][1]

    def _provider(self, target: Target) -> str | None:
        if not target.provider:
            return None
        provider, model = self._project.plugins.provider(target.provider), target.model
        configured = self._project.settings.providers.get(target.provider)
        called = model and model.harnesses.get(target.harness, model.id)
        return _digest(
            options=self._options("provider", provider.name, provider.options),
            protocol=configured and configured.protocol,
            version=model and provider.model_version(model.id, self._project.root),
            called=model and called != model.id and called,
        )

    def of_sandbox(
        self, name: str | None, extra: Mapping[str, Any]
    ) -> tuple[str | None, str | None]:
        """The sandbox's name if it is not the usual one, and a digest of its options.

        The default sandboxes count as one, so that a team on several systems shares its results.
        """
        defaults = self._project.plugins.defaults.sandboxes
        special = None if name in defaults[:1] else name
        options = {
            each: self._configured("sandbox", each, extra if each == name else {})
            for each in ([special] if special else defaults)
        }
        return special, _digest(**options)

    def of_assertions(self, case: EvalCase) -> dict[str, str]:
        types = {spec.type for spec in case.assertions}
        options = {name: self._configured("assertion", name, {}) for name in sorted(types)}
        return {name: short_digest(values) for name, values in options.items() if values}

    @functools.cached_property
    def of_env(self) -> str | None:
        given = self.env.items()
        return _digest(env={n: v and not is_secret(n, v) and _readable(v) for n, v in given})

    @functools.cached_property
    def of_hide(self) -> str | None:
        return _digest(hide=sorted(self._project.settings.hide))

    def of_variables(self, case: EvalCase, more: Iterable[str]) -> str | None:
        """Of the caller's variables that the case, `--env NAME` and the harness pass on."""
        names = {*case.required_env, *more, *(n for n, value in self.env.items() if value is None)}
        known = self._project.environment
        for server in case.mcp_servers:
            names |= references([server.url or "", *server.env.values()])
            for header, text in server.headers.items():
                sent = references([text])
                names |= {n for n in sent if not is_header_secret(header, known.get(n, ""))}
        values = {name: known.get(name) for name in names}
        settings = {n: _readable(v) for n, v in values.items() if v and not is_passed_secret(n, v)}
        return _digest(variables=settings)

    def _configured(self, kind: str, name: str, extra: Mapping[str, Any]) -> dict[str, Any]:
        """The options of a plugin, which is imported only if some table names it."""
        plugins, tables = self._project.plugins, self._project.settings.plugins
        named = extra or name in tables or f"{kind}:{name}" in tables
        loaded = named and name in plugins.names(kind)
        return self._options(kind, name, plugins.options(kind, name, extra) if loaded else None)

    def _options(self, kind: str, name: str, options: PluginOptions | None) -> dict[str, Any]:
        values: dict[str, Any] = {}
        if options is not None:
            harmless = set(getattr(options, "harmless", ()))
            values = options.model_dump(mode="json", exclude_defaults=True, exclude=harmless)
            for option in values:
                # A set is dumped in an order that differs from one process to the next.
                if isinstance(getattr(options, option, None), set | frozenset):
                    values[option] = sorted(values[option], key=repr)
        kept = {n: v for n, v in values.items() if not (isinstance(v, str) and is_secret(n, v))}
        preferred = self._project.settings.prefer_plugins
        distribution = preferred.get(f"{kind}:{name}") or preferred.get(name)
        return kept | ({"": distribution} if distribution else {})


def _readable(value: str) -> str:
    return _ADDRESS_PASSWORD.sub(r"\1@", value)

"""Finding installed plugins, and importing each only when it is needed."""

import functools
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from skilltrial.base.problems import Problem, ProblemError, suggest

GROUPS = {
    "harness": "skilltrial.harnesses",
    "assertion": "skilltrial.assertions",
    "sandbox": "skilltrial.sandboxes",
    "results_format": "skilltrial.results_formats",
    "reporter": "skilltrial.reporters",
    "suite_format": "skilltrial.suite_formats",
    "provider": "skilltrial.providers",
    "executor": "skilltrial.executors",
    "command": "skilltrial.commands",
    "hook": "skilltrial.hooks",
}


@dataclass(frozen=True)
class PluginInfo:
    """An installed plugin. `error` says why it cannot be used."""

    kind: str
    name: str
    distribution: str
    version: str
    error: str | None


@functools.cache
def installed() -> Mapping[str, Mapping[str, Sequence[EntryPoint]]]:
    """Entry points by kind and name. Identical ones from two distributions are all listed."""
    kinds = {group: kind for kind, group in GROUPS.items()}
    found: dict[str, dict[str, list[EntryPoint]]] = {kind: defaultdict(list) for kind in GROUPS}
    everything = entry_points()
    for group, kind in kinds.items():
        for entry in everything.select(group=group):
            found[kind][entry.name].append(entry)
    return {kind: dict(sorted(names.items())) for kind, names in found.items()}


def distribution_of(entry: EntryPoint) -> str:
    return entry.dist.name if entry.dist else ""


class Registry:
    """The plugins that config leaves enabled. Both config keys take `name` or `kind:name`."""

    def __init__(
        self, disabled: Sequence[str] = (), prefer: Mapping[str, str] | None = None
    ) -> None:
        self._disabled = set(disabled)
        self._prefer = prefer or {}
        self._loaded: dict[tuple[str, str], Any] = {}
        self._lock = threading.RLock()

    def names(self, kind: str) -> list[str]:
        return [name for name in installed()[kind] if not self._is_disabled(kind, name)]

    def load(self, kind: str, name: str) -> Any:
        """What the entry point names. Raises ProblemError if it is unknown, broken or ambiguous."""
        with self._lock:
            if (kind, name) not in self._loaded:
                self._loaded[kind, name] = _import(kind, self._choose(kind, name))
            loaded = self._loaded[kind, name]
        if isinstance(loaded, Problem):
            raise ProblemError(loaded)
        return loaded

    def describe(self) -> Iterator[PluginInfo]:
        """Imports every plugin, to say which of them work."""
        for kind, names in installed().items():
            for name, entries in names.items():
                for entry in _distinct(entries):
                    version = entry.dist.version if entry.dist else ""
                    error = self._fault(kind, entry)
                    yield PluginInfo(kind, name, distribution_of(entry), version, error)

    def _fault(self, kind: str, entry: EntryPoint) -> str | None:
        try:
            if (chosen := self._choose(kind, entry.name)).value != entry.value:
                return f"set aside by config in favour of {distribution_of(chosen)}"
            self.load(kind, entry.name)
        except ProblemError as error:
            return str(error)
        return None

    def _is_disabled(self, kind: str, name: str) -> bool:
        return name in self._disabled or f"{kind}:{name}" in self._disabled

    def _choose(self, kind: str, name: str) -> EntryPoint:
        noun = "assertion type" if kind == "assertion" else kind.replace("_", " ")
        entries = installed()[kind].get(name)
        if not entries:
            known = self.names(kind)
            listing = (
                f"Installed: {', '.join(known)}." if known else f"No {noun} plugin is installed."
            )
            remedy = suggest(name, known) or listing
            raise ProblemError(Problem(f'unknown {noun} "{name}"', remedy=remedy))
        if self._is_disabled(kind, name):
            remedy = "Remove it from disabled_plugins to use it."
            raise ProblemError(Problem(f'the {noun} "{name}" is disabled', remedy=remedy))
        wanted = self._prefer.get(f"{kind}:{name}") or self._prefer.get(name)
        preferred = [e for e in entries if wanted and _same_name(distribution_of(e), wanted)]
        rivals = _distinct(preferred or entries)
        if len(rivals) > 1:
            owners = sorted(map(distribution_of, rivals))
            cause = f'the {noun} "{name}" is claimed by {" and ".join(owners)}'
            remedy = (
                f'Choose in skilltrial.toml: prefer_plugins = {{"{kind}:{name}" = "{owners[0]}"}}'
            )
            raise ProblemError(Problem(cause, remedy=remedy))
        return rivals[0]


def _same_name(one: str, other: str) -> bool:
    return one.lower().replace("_", "-") == other.lower().replace("_", "-")


def _distinct(entries: Sequence[EntryPoint]) -> list[EntryPoint]:
    return list({entry.value: entry for entry in reversed(entries)}.values())


def _import(kind: str, entry: EntryPoint) -> Any:
    """The plugin, or the Problem that it is."""
    from stevedore import NamedExtensionManager

    from skilltrial.contracts.kinds import misfit

    class Chosen(NamedExtensionManager):  # type: ignore[type-arg]
        # The registry has settled clashes already, and stevedore's own scan writes a cache in HOME.
        def list_entry_points(self) -> list[EntryPoint]:
            return [entry]

    def reraise(manager: object, failed: object, error: BaseException) -> None:
        raise error

    fault: str | None
    try:
        plugin = Chosen(entry.group, [entry.name], on_load_failure_callback=reraise)[
            entry.name
        ].plugin
        fault = misfit(kind, plugin)
    except (Exception, SystemExit) as error:
        fault = f"failed to import ({type(error).__name__}: {error})"
    if fault is None:
        return plugin
    cause = f'the {kind.replace("_", " ")} plugin "{entry.name}" {fault}'
    return Problem(cause, remedy=f"Upgrade or uninstall {distribution_of(entry)}.")

"""The flag spellings of BMad's eval runner, and the folder that marks its projects."""

from typing import Any

import click

from skilltrial.api import Defaults, Flag, hook
from skilltrial_suite_bmad.places import MARKER

_MODES: dict[str, dict[str, Any]] = {
    "artifact": {"tier": "evals"},
    "trigger": {"tier": "triggers"},
    "both": {"tier": "all"},
    "quality": {"tier": "evals", "baseline": False},
    "baseline": {"tier": "evals", "baseline": True},
    "variant": {"tier": "evals", "baseline": False},
}


def _mode(name: str) -> dict[str, Any]:
    if name not in _MODES:
        raise ValueError(f"choose one of: {', '.join(_MODES)}")
    if name == "variant" and not _is_given("--variant-path", "--against"):
        raise ValueError("variant needs --variant-path DIR, the version to compare with")
    return _MODES[name]


def _is_given(*names: str) -> bool:
    context = click.get_current_context()
    options = (o for o in context.command.get_params(context) if set(names) & set(o.opts))
    return any(context.params.get(option.name or "") for option in options)


def _isolation(name: str) -> dict[str, Any]:
    if name not in ("auto", "local"):
        raise ValueError("only auto and local are known. For a container use --sandbox opensandbox")
    return {}


_ROOT = Flag(("--project-root",), "root", hidden=True)
_RUN = (
    Flag(("--mode",), "*", convert=_mode, hidden=True),
    Flag(("--isolation",), "*", convert=_isolation, hidden=True),
    Flag(("--skill-path",), "paths", repeatable=True, hidden=True),
    Flag(("--evals-file", "--triggers-file", "--cases", "--queries"), "evals", hidden=True),
    Flag(("--eval-ids", "--case-ids"), "eval", repeatable=True, hidden=True),
    Flag(("--workers",), "jobs", hidden=True),
    Flag(("--runs-per-query",), "runs", hidden=True),
    Flag(("--threshold",), "trigger_threshold", hidden=True),
    Flag(("--variant-path",), "against", hidden=True),
    Flag(("--adapter",), "plugins.bmad.adapter", hidden=True),
    Flag(("--headless", "-H"), "json_output", value=True, hidden=True),
    Flag(("--quiet",), "", value=True, hidden=True),
    Flag(("--label",), "", hidden=True),
)


@hook
def defaults() -> Defaults:
    return Defaults(root_markers=(MARKER,))


@hook
def flags(command: str) -> tuple[Flag, ...]:
    if command == "run":
        return (_ROOT, *_RUN)
    return (_ROOT,) if command in ("list", "validate") else ()

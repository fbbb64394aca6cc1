"""The keys that the native dialect adds, each with the shape by which it is recognised.

Other authors use some of the same words for notes (`setup: "open a terminal"`), so outside the
native dialect a key counts only if it has this shape.
"""

from collections.abc import Callable, Mapping
from typing import Any

Shape = Callable[[Any], bool]

SUITE_SETTINGS = frozenset(
    {
        *("models", "harnesses", "base_url", "judge_model", "judge_votes", "max_turns", "timeout"),
        *("runs", "all_runs", "trigger_threshold", "trigger_mode", "trigger_max_turns"),
        *("repeats", "baseline", "jobs", "retries", "retry_on"),
    }
)


def _list_of(*keys: str, text: bool = False) -> Shape:
    def fits(item: Any) -> bool:
        return not item.keys().isdisjoint(keys) if isinstance(item, dict) else text

    return lambda value: isinstance(value, list) and any(map(fits, value))


def _of(kind: type) -> Shape:
    return lambda value: isinstance(value, kind)


CASE_EXTENSIONS: Mapping[str, Shape] = {
    "turns": _list_of("prompt", text=True),
    "setup": _list_of("run", "write", "copy", "git", "project", "skills"),
    "stages": _list_of("assertions"),
    "mcp_servers": _list_of("command", "url", "mock"),
    "git": _of(bool),
    "env": _of(dict),
    "required_env": _of(list),
    "arm_variable": _of(str),
    "artifacts": lambda value: isinstance(value, list) and all(map(_of(str), value)),
    "skip": _of(str),
}
_DEFAULTED = frozenset({*CASE_EXTENSIONS, "files", "assertions", "timeout_seconds", "max_turns"})
TOP_EXTENSIONS: Mapping[str, Shape] = {
    "settings": lambda value: isinstance(value, dict) and not SUITE_SETTINGS.isdisjoint(value),
    "defaults": lambda value: isinstance(value, dict) and not _DEFAULTED.isdisjoint(value),
    "skills": lambda value: (
        isinstance(value, list)
        and any("path" in v if _of(dict)(v) else "/" in str(v) for v in value)
    ),
    "hide": _of(list),
}


def used(mapping: Mapping[str, Any], extensions: Mapping[str, Shape]) -> list[str]:
    """The mapping's keys that are extensions in their native shape."""
    return [key for key in mapping if key in extensions and extensions[key](mapping[key])]

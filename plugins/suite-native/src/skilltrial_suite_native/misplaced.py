"""Unknown keys that may hold a check. To run without it would give a pass that nobody earned."""

from collections.abc import Mapping
from typing import Any

from skilltrial.api import Keys
from skilltrial_suite_native.envelope import STATEMENT_KEYS
from skilltrial_suite_native.extensions import Shape
from skilltrial_suite_native.reading import NOTES, Reading

_OWN = frozenset({*STATEMENT_KEYS, "assertions", "stages", "must_not"})
_AS_ASSERTIONS = 'Write it in an eval\'s "assertions" or "expectations".'
_HOMES = {
    **dict.fromkeys(_OWN, 'It belongs directly in an eval, or under "defaults".'),
    "conditions": 'It belongs in one of "turns".',
    **dict.fromkeys(
        ("expect", "checks", "criteria", "must_contain", "must_not_contain"), _AS_ASSERTIONS
    ),
}
# In an eval, these are what is left of an assertion that is indented too little.
_FIELDS = frozenset({"pattern", "negate", "expect_exit"})


def note_strays(
    reading: Reading, at: Keys, mapping: Mapping[str, Any], known: frozenset[str]
) -> None:
    """Spoils what is being read for each unknown key that may hold a check, and notes the rest."""
    rest = {}
    for key, value in mapping.items():
        stray = key not in known and not key.startswith(("_", "$", "x-"))
        if stray and (remedy := _remedy(reading, key, value)):
            reading.lose(at, key, remedy)
        else:
            rest[key] = value
    reading.note_unknown(at, rest, known)


def drop_misshapen(
    reading: Reading, at: Keys, mapping: dict[str, Any], extensions: Mapping[str, Shape]
) -> None:
    """Removes the keys that another author uses in a sense of their own."""
    for key in [key for key in mapping if key in extensions and reading.dialect != "native"]:
        if not extensions[key](mapping[key]) and (value := mapping.pop(key)):
            note = reading.lose if _holds_checks(reading, value) else reading.not_honoured
            note(at, key, "Write it as `skilltrial schema` shows, or remove it.")


def _remedy(reading: Reading, key: str, value: Any) -> str:
    """What to do about an unread key if it may hold a check, and otherwise nothing."""
    if not value or key in NOTES - {"assert"}:
        return ""
    if key in _HOMES:
        return _HOMES[key]
    if key in _FIELDS and reading.dialect != "skill-creator":
        return 'It belongs in one of "assertions".'
    if key not in NOTES and (near := reading.document.misspellings((), [key], _OWN)):
        return near[0].remedy
    return _AS_ASSERTIONS if _holds_checks(reading, value) else ""


def _holds_checks(reading: Reading, value: Any) -> bool:
    if isinstance(value, dict):
        if value.get("type") in tuple(reading.project.plugins.names("assertion")):
            return True
        named = any(value[key] for key in value.keys() & _HOMES.keys())
        return named or _holds_checks(reading, [*value.values()])
    return isinstance(value, list) and any(_holds_checks(reading, item) for item in value)

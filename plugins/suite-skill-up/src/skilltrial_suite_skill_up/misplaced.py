"""Where each key that grades belongs, and which unknown keys may therefore hold a check."""

from typing import Any

from skilltrial.api import suggest
from skilltrial_suite_skill_up.shapes.block import Stray
from skilltrial_suite_skill_up.shapes.case import PostCondition
from skilltrial_suite_skill_up.shapes.shared import Expect

# A rule's kind, and the field that takes its value if that is not a mapping of fields.
RULE_KINDS = {
    "output_contains": None,
    "output_matches": None,
    "exit_code": "code",
    "tool_called": None,
    "files_exist": "paths",
    "files_not_exist": "paths",
    "turn_response_contains": None,
    "turn_response_not_contains": None,
    "tool_called_in_turn": None,
    "tool_not_called_in_turn": None,
}
_BLOCKS = {
    "expect": 'at the top of a case, or under "cases.defaults" in eval.yaml',
    **dict.fromkeys(("judge", "judges"), "at the top of a case or of eval.yaml"),
    "post_condition": 'in a turn of "input.turns"',
}
_HOMES = {
    **dict.fromkeys(RULE_KINDS, 'in a rule of its own under "judge.success" or "judge.failure"'),
    **dict.fromkeys(("all", "any", "not"), 'under a matcher such as "output_contains"'),
    **dict.fromkeys(PostCondition.model_fields, 'under a turn\'s "post_condition"'),
    **dict.fromkeys(Expect.model_fields, 'directly under "expect"'),
    **dict.fromkeys(
        ("success", "failure", "criteria", "script_path", "pass_threshold"),
        'directly under "judge"',
    ),
    **dict.fromkeys(
        ("assertions", "expectations", "checks", "rubric"), 'in "expect" or "judge", as their keys'
    ),
    **_BLOCKS,
}


def home_of(key: str) -> str:
    """A sentence on where a key that grades belongs, or nothing for any other key."""
    return f'"{key}" belongs {_HOMES[key]}.' if key in _HOMES else ""


def lost_check(stray: Stray) -> str:
    """The remedy if the key may hold a check, and otherwise nothing."""
    if stray.value in ([], {}):
        return ""
    key = str(stray.at[-1])
    if home := home_of(key):
        return home
    near = suggest(key, _HOMES, cutoff=0.8)
    if any(f'"{name}"' in stray.suggestion for name in _BLOCKS):
        return stray.suggestion
    if not _BLOCKS.keys().isdisjoint(stray.at):
        return stray.suggestion or near or _held(stray.value) or 'Remove it, or start it with "_".'
    if stray.suggestion:
        return stray.suggestion if _held(stray.value) else ""
    return near or _held(stray.value)


def _held(value: Any) -> str:
    """Where the first key that grades inside a value belongs."""
    if isinstance(value, dict):
        homes = (home_of(key) or _held(inner) for key, inner in value.items())
        return next(filter(None, homes), "")
    return next(filter(None, map(_held, value)), "") if isinstance(value, list) else ""

"""The rules of a `rule_based` judge as assertions of the same names."""

from collections.abc import Mapping, Sequence
from typing import Any

from skilltrial.api import AssertionSpec, Keys, suggest
from skilltrial_suite_skill_up.reading import Reading

# A rule's kind, and the field that takes its value if that is not a mapping of fields.
_KINDS = {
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


def rules(
    reading: Reading, at: Keys, written: Sequence[Mapping[str, Any]], *, negate: bool = False
) -> list[AssertionSpec]:
    specs = (s for index, rule in enumerate(written) for s in _rule(reading, (*at, index), rule))
    return [spec.model_copy(update={"negate": negate}) for spec in specs]


def _rule(reading: Reading, at: Keys, rule: Mapping[str, Any]) -> list[AssertionSpec]:
    given = {key: value for key, value in rule.items() if value not in (None, "", [], {})}
    kind = next((kind for kind in _KINDS if kind in given), None)
    if kind is None:
        near = (suggest(key, _KINDS) for key in given)
        remedy = next(filter(None, near), f"Give it one of: {', '.join(_KINDS)}.")
        named = "".join(f' "{key}"' for key in list(given)[:1])
        reading.refuse(at, f"the rule{named} has no known matcher", remedy)
        return []
    for key in given:
        if key != kind:
            cause = f'"{key}" is not checked: a rule has one matcher, here "{kind}"'
            reading.warn((*at, key), cause, "Give each matcher a rule of its own.")
    value, field = given[kind], _KINDS[kind]
    if field:
        return reading.assertion((*at, kind), kind, {field: value})
    if not isinstance(value, dict):
        example = "{name: TOOL}" if kind.startswith("tool") else "{all: [TEXT]}"
        remedy = "Give its fields by name" + ("." if "turn" in kind else f", as in {example}.")
        reading.refuse((*at, kind), f'"{kind}" must be a mapping', remedy)
        return []
    return reading.assertion((*at, kind), kind, {k: v for k, v in value.items() if v is not None})

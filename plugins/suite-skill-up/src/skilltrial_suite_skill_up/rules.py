"""The rules of a `rule_based` judge as assertions of the same names."""

from collections.abc import Mapping, Sequence
from typing import Any

from skilltrial.api import AssertionSpec, Keys, suggest
from skilltrial_suite_skill_up.misplaced import RULE_KINDS, home_of
from skilltrial_suite_skill_up.reading import Reading


def rules(
    reading: Reading, at: Keys, written: Sequence[Mapping[str, Any]], *, negate: bool = False
) -> list[AssertionSpec]:
    specs = (s for index, rule in enumerate(written) for s in _rule(reading, (*at, index), rule))
    return [spec.model_copy(update={"negate": negate}) for spec in specs]


def _rule(reading: Reading, at: Keys, rule: Mapping[str, Any]) -> list[AssertionSpec]:
    given = {key: value for key, value in rule.items() if value not in (None, "", [], {})}
    kind = next((kind for kind in RULE_KINDS if kind in given), None)
    if kind is None:
        near = (suggest(key, RULE_KINDS) for key in given)
        remedy = next(filter(None, near), f"Give it one of: {', '.join(RULE_KINDS)}.")
        named = "".join(f' "{key}"' for key in list(given)[:1])
        reading.refuse(at, f"the rule{named} has no known matcher", remedy)
        return []
    for key in given:
        if key != kind and not key.startswith(("_", "$", "x-")):
            cause = f'"{key}" is not checked: a rule has one matcher, here "{kind}"'
            home = "Give each matcher a rule of its own." if key in RULE_KINDS else home_of(key)
            reading.lose((*at, key), cause, home or f'Move it under "{kind}", or remove it.')
    value, field = given[kind], RULE_KINDS[kind]
    if field:
        return reading.assertion((*at, kind), kind, {field: value})
    if not isinstance(value, dict):
        example = "{name: TOOL}" if kind.startswith("tool") else "{all: [TEXT]}"
        remedy = "Give its fields by name" + ("." if "turn" in kind else f", as in {example}.")
        reading.refuse((*at, kind), f'"{kind}" must be a mapping', remedy)
        return []
    return reading.assertion((*at, kind), kind, {k: v for k, v in value.items() if v is not None})

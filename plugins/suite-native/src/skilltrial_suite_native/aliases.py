"""The other names that authors give to an eval's keys, and the checks that some keys imply."""

import json
from typing import Any

from skilltrial.api import AssertionSpec, Keys, as_text
from skilltrial_suite_native import authored
from skilltrial_suite_native.assertions import literal, read_checks, statement
from skilltrial_suite_native.envelope import PROMPT_KEYS, REFERENCE_KEYS, STATEMENT_KEYS
from skilltrial_suite_native.reading import Reading

_ALIASES = {
    "prompt": PROMPT_KEYS[1:],
    "name": ("eval_name",),
    "id": ("eval_id",),
    "expected_output": REFERENCE_KEYS[1:],
    "timeout_seconds": ("timeout",),
}
_NOT_HONOURED = {
    "fixture": 'List what the agent needs under "files".',
    "prep": 'Write it as "setup" steps.',
    "user_replies": 'Write the conversation as "turns".',
    "force_skill_invocation": "Name the skill in the prompt.",
    "expected_script": 'Add a "tool_call" assertion.',
    "expected_references": 'Add a "tool_call" assertion.',
    "skip_providers": 'Limit the models with a top-level "models" list.',
}
KNOWN = frozenset(
    {
        *authored.Eval.model_fields,
        *(alias for aliases in _ALIASES.values() for alias in aliases),
        *STATEMENT_KEYS,
        *_NOT_HONOURED,
        *("expected", "must_not", "state_prefix", "should_trigger", "expected_skill"),
    }
)


def canonical(reading: Reading, at: Keys, written: dict[str, Any]) -> dict[str, Any]:
    """The keys of the native dialect, from whichever names the eval uses."""
    values = {key: value for key, value in written.items() if key in authored.Eval.model_fields}
    for key, aliases in _ALIASES.items():
        for alias in aliases:
            if alias in written:
                values.setdefault(key, written[alias])
    if isinstance(written.get("expected"), str):
        values.setdefault("expected_output", written["expected"])
    if isinstance(values.get("expected_output"), dict | list):
        values["expected_output"] = json.dumps(values["expected_output"], ensure_ascii=False)
    prefix, prompt = written.get("state_prefix"), values.get("prompt")
    if prefix and isinstance(prefix, str) and isinstance(prompt, str):
        values["prompt"] = f"{prefix}\n\n{prompt}"
    for key, remedy in _NOT_HONOURED.items():
        if written.get(key):
            reading.not_honoured(at, key, remedy)
    return values


def implied_checks(reading: Reading, at: Keys, written: dict[str, Any]) -> list[AssertionSpec]:
    specs = []
    for key in STATEMENT_KEYS[1:]:
        if written.get(key):
            specs += read_checks(reading, (*at, key), _listed(written[key]), expectations=True)
    for key in ("must_not", "expected"):
        value = written.get(key)
        if not value or (key == "expected" and isinstance(value, str)):
            continue
        texts = [as_text(item) for item in _listed(value)]
        if not all(isinstance(text, str) and text.strip() for text in texts):
            # Other authors keep reference data under `expected`.
            note = reading.lose if key == "must_not" else reading.not_honoured
            note(at, key, "Write it as a list of texts.")
        elif key == "must_not":
            specs += [statement(f"The agent does not do this: {text}") for text in texts]
        else:
            specs += map(_keyword, texts)
    return specs


def activation_check(
    reading: Reading, at: Keys, item: dict[str, Any], *, graded: bool
) -> list[AssertionSpec]:
    """Loading the skill is no proof of good work, so it is never a case's only way to pass."""
    wanted = item.get("should_trigger")
    if "expected_skill" in item and not isinstance(wanted, bool):
        named, skill = item["expected_skill"], reading.skill
        if named and not (skill and named in (skill.name, skill.declared_name)):
            remedy = "Only the skill under test is installed. Name it, or null."
            reading.not_honoured(at, "expected_skill", remedy)
            return []
        wanted = bool(named)
    if wanted is False or (wanted is True and graded):
        return [AssertionSpec(type="skill_used", negate=not wanted)]
    return []


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _keyword(text: str) -> AssertionSpec:
    fields = {"pattern": f"(?i){literal(text)}"}
    return AssertionSpec(type="regex", fields=fields, label=f'the answer mentions "{text}"')

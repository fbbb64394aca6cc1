"""A case in the form that results schema 5 hashes, so that evolve's stored rows stay fresh."""

from collections.abc import Mapping
from typing import Any

from skilltrial.api import as_text
from skilltrial_suite_native import authored
from skilltrial_suite_native.assertions import EVOLVE_FIELDS
from skilltrial_suite_native.envelope import folded

Spec = dict[str, Any]


def trigger_specs(case: authored.Trigger, written: Mapping[str, Any]) -> tuple[Spec, ...]:
    return _with_older({"query": case.query, "should_trigger": case.should_trigger}, written)


def eval_specs(case: authored.Eval, written: Mapping[str, Any]) -> tuple[Spec, ...]:
    optional = {
        "expected_output": case.expected_output,
        "files": [as_text(entry) for entry in case.files],
        "expectations": [as_text(entry) for entry in case.expectations],
        "assertions": [_assertion(entry) for entry in (*case.expectations, *case.assertions)],
        "max_turns": case.max_turns,
        "timeout_seconds": int(case.timeout_seconds or 0),
    }
    spec = {
        "id": case.id,
        **({"name": case.name} if case.name else {}),
        "prompt": case.prompt or case.turns[0].prompt,
        **{key: value for key, value in optional.items() if value},
    }
    return _with_older(spec, written)


def _assertion(entry: Any) -> Spec:
    if not isinstance(entry, dict):
        return {"type": "llm", "text": as_text(entry)}
    values = {"type": "llm", **folded(entry)}
    return {
        key: values[key] if key == "expect_exit" else as_text(values[key])
        for key in EVOLVE_FIELDS
        if values.get(key, "") != ""
    }


def _with_older(spec: Spec, written: Mapping[str, Any]) -> tuple[Spec, ...]:
    """evolve 0.6 also hashed `allowed_tools`, and 0.4 `skip_providers` after it."""
    forms = [spec]
    for key in ("allowed_tools", "skip_providers"):
        if written.get(key):
            forms.append({**forms[-1], key: written[key]})
    return tuple(forms)

"""Reading trigger queries."""

from typing import Any

from skilltrial.api import Keys, TriggerCase
from skilltrial_suite_native import authored
from skilltrial_suite_native.envelope import QUERY_KEYS, Envelope, folded
from skilltrial_suite_native.hashed import trigger_specs
from skilltrial_suite_native.reading import Reading

_KNOWN = frozenset({*authored.Trigger.model_fields, *QUERY_KEYS, "id", "name", "skip_providers"})
_POLARITY = frozenset({"should_trigger"})


def read_triggers(reading: Reading, envelope: Envelope) -> tuple[TriggerCase, ...]:
    cases = []
    for at, item in envelope.items:
        with reading.collecting():
            if not isinstance(item, dict):
                remedy = 'Write a mapping with "query" and "should_trigger".'
                raise reading.fault(at, "this query is not a mapping", remedy)
            cases.append(_read(reading, at, folded(item)))
    return tuple(cases)


def _read(reading: Reading, at: Keys, written: dict[str, Any]) -> TriggerCase:
    reading.note_unknown(at, written, _KNOWN)
    values = {key: written[key] for key in ("should_trigger",) if key in written}
    if isinstance(written.get("skip"), str):
        values["skip"] = written["skip"]
    elif written.get("skip"):
        reading.not_honoured(at, "skip", "Give the reason as text.")
    if key := next((key for key in QUERY_KEYS if key in written), None):
        values["query"] = written[key]
    if written.get("skip_providers"):
        reading.not_honoured(at, "skip_providers", 'Limit the models with a "models" list.')
    if "should_trigger" not in values:
        values |= _without_polarity(reading, at, written)
    case = reading.document.validate(authored.Trigger, values, at)
    return TriggerCase(
        query=case.query,
        should_trigger=case.should_trigger,
        line=reading.document.line(at),
        skip=case.skip,
        spec=trigger_specs(case, written),
    )


def _without_polarity(reading: Reading, at: Keys, written: dict[str, Any]) -> dict[str, Any]:
    """evolve reads a missing `should_trigger` as false. That is not guessed against evidence."""
    if "expect" in written:
        return {"should_trigger": False, "skip": '"expect" is not supported: use "should_trigger"'}
    if reading.document.misspellings(at, written, _POLARITY):
        return {"should_trigger": False, "skip": '"should_trigger" seems to be misspelt'}
    if reading.dialect == "skill-creator":
        return {}
    cause = '"should_trigger" is missing, so it is taken as false'
    reading.warn(at, cause, "Write true or false.", "suite-polarity-missing")
    return {"should_trigger": False}

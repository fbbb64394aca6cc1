"""Reading the entries of `expectations` and `assertions`, home-made types included."""

import contextlib
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import AliasChoices, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from skilltrial.api import Assertion, AssertionSpec, Keys, ProblemError, as_text, suggest
from skilltrial_suite_native.detection import EVOLVE_TYPES
from skilltrial_suite_native.envelope import folded
from skilltrial_suite_native.misplaced import note_strays
from skilltrial_suite_native.reading import NOTES, Reading

EVOLVE_FIELDS = ("type", "path", "pattern", "run", "cwd", "tool", "requires", "expect_exit", "text")
_COMMON = frozenset({*EVOLVE_FIELDS, "negate", "label", "id", "name"})
_TEXT_KEYS = ("text", "assertion", "check", "criterion", "statement", "description")
_JUDGED = frozenset({"semantic", "judge", "llm_judge", "rubric", "qualitative", "behavioral"})
_HOME_MADE = {
    "contains_pattern": ("regex", False),
    "not_contains_pattern": ("not_regex", False),
    **dict.fromkeys(("contains", "contains_phrase"), ("regex", True)),
    **dict.fromkeys(("not_contains", "not_contains_phrase"), ("not_regex", True)),
}
_SPECIAL = re.compile(r"[\\.^$*+?()\[\]{}|]")


def literal(text: str) -> str:
    """An RE2 pattern for exactly this text. RE2 refuses some of the escapes of `re.escape`."""
    return _SPECIAL.sub(r"\\\g<0>", text)


def read_checks(
    reading: Reading, at: Keys, entries: Sequence[Any], *, expectations: bool = False
) -> list[AssertionSpec]:
    specs = []
    for index, entry in enumerate(entries):
        try:
            spec = _read(reading, (*at, index), as_text(entry))
        except ProblemError as error:
            reading.faults += error.problems
        else:
            specs.append(
                spec.model_copy(update={"source": "expectation"}) if expectations else spec
            )
    return specs


def statement(text: str) -> AssertionSpec:
    return AssertionSpec(type="llm", fields={"text": text})


def _read(reading: Reading, at: Keys, entry: Any) -> AssertionSpec:
    if isinstance(entry, str) and entry.strip():
        return statement(entry)
    if not isinstance(entry, dict):
        remedy = 'Write a statement for the judge, or a mapping with a "type".'
        raise reading.fault(at, "this check is empty, or is a list", remedy)
    values = folded(entry)
    only_named = reading.dialect == "skill-creator" and values.keys() <= {"id", "name"}
    texts = (as_text(values.get(key)) for key in (("name",) if only_named else _TEXT_KEYS))
    text = next((t for t in texts if isinstance(t, str) and t.strip()), None)
    kind = str(values.get("type", ""))
    if not _installed(reading, kind):
        kind = values["type"] = kind.strip().lower()
    mechanical = reading.dialect != "skill-creator" and values.keys() & {"pattern", "run", "tool"}
    if not kind and (text is None or mechanical):
        remedy = "Add it. If this is a statement that holds a colon, put it in quotes."
        raise reading.fault(at, 'this check has no "type"', remedy)
    if text and (not kind or (kind in _JUDGED and not _installed(reading, kind))):
        # A statement may carry any note, but no further check.
        nested = {key: value for key, value in values.items() if isinstance(value, list | dict)}
        note_strays(reading, at, nested, _COMMON)
        return _finish(reading, at, statement(text), values)
    try:
        if kind in _HOME_MADE and not _installed(reading, kind):
            return _home_made(reading, at, values, text)
        return _typed(reading, at, kind, entry)
    except ProblemError as error:
        remedy = suggest(kind, reading.project.plugins.names("assertion"), cutoff=0.8)
        # Among evolve's types, only one that is like none installed is taken for home-made.
        home_made = reading.dialect == "evolve" and not remedy
        if text is None or not (home_made or reading.dialect == "skill-creator"):
            raise
        remedy = "" if _installed(reading, kind) else remedy
        cause = f"{error.problems[0].message}, so the judge grades this check's text"
        reading.warn(at, cause, remedy or "Write it as a valid assertion.", "suite-check-judged")
        return statement(text)


def _installed(reading: Reading, kind: str) -> bool:
    return kind in reading.project.plugins.names("assertion")


@functools.cache
def _fields(model: type[Assertion]) -> Mapping[str, FieldInfo]:
    """The fields that a type takes, under each of their names."""
    fields: dict[str, FieldInfo] = {}
    for name, field in model.model_fields.items():
        alias = field.validation_alias
        choices = alias.choices if isinstance(alias, AliasChoices) else [alias]
        names = (field.alias or name, *(choice for choice in choices if isinstance(choice, str)))
        fields |= dict.fromkeys(names, field)
    return fields


def _takes_null(field: FieldInfo) -> bool:
    try:
        TypeAdapter(field.rebuild_annotation()).validate_python(None)
    except ValidationError:
        return False
    return True


def _note_unread(reading: Reading, at: Keys, values: dict[str, Any], own: frozenset[str]) -> None:
    """An assertion that runs without one of its fields checks something else."""
    harmless = {*own, *NOTES, "type", "text", "negate", "label", "id", "name"}
    rest = {}
    for key, value in values.items():
        if key in harmless or key.startswith(("_", "$", "x-")) or value == "":
            continue
        near = reading.document.misspellings(at, [key], own | {"negate"})
        if near and key not in _COMMON:
            reading.lose(at, key, near[0].remedy)
        elif reading.dialect == "native":
            takes = f"This type takes: {', '.join(sorted(own)) or 'no fields'}."
            reading.lose(at, key, f'{takes} Start a note with "_".')
        else:
            rest[key] = value
    note_strays(reading, at, rest, own | _COMMON)


def _typed(reading: Reading, at: Keys, kind: str, entry: dict[str, Any]) -> AssertionSpec:
    project = reading.project
    try:
        own = _fields(project.plugins.assertion(kind))
    except ProblemError as error:
        fault = error.problems[0]
        raise reading.fault((*at, "type"), fault.message, fault.remedy) from None
    values = {key if key in own else key.lower(): value for key, value in entry.items()}
    # In evolve's types null means unset. In another it may be the very value to compare with.
    values = {
        key: value
        for key, value in values.items()
        if value is not None or (kind not in EVOLVE_TYPES and key in own and _takes_null(own[key]))
    }
    # evolve writes an unset field as empty text, and ignores those that a type does not use.
    fields = {
        key: value
        for key, value in values.items()
        if key in own and not (value == "" and key in ("path", "cwd", "requires"))
    }
    common = {key: value for key, value in values.items() if key not in own}
    spec = None
    if "text" in fields and "text" not in project.plugins.assertion(kind).model_fields:
        # Where `text` is only another name for a field, it may be the author's description.
        with contextlib.suppress(ProblemError):
            rest = {key: value for key, value in fields.items() if key != "text"}
            spec = project.assertion(reading.document, at, {**rest, "type": kind})
    try:
        spec = spec or project.assertion(reading.document, at, {**fields, "type": kind})
    except ProblemError:
        # A field that seems to be missing is often there, misspelt. That is the fault to name.
        slips = {k: v for k, v in common.items() if k not in _COMMON and suggest(k, own)}
        project.assertion(reading.document, at, {**fields, **slips, "type": kind})
        raise
    _note_unread(reading, at, values, frozenset(own))
    return _finish(reading, at, spec, common)


def _finish(
    reading: Reading, at: Keys, spec: AssertionSpec, values: dict[str, Any]
) -> AssertionSpec:
    negate, label = values.get("negate", False), as_text(values.get("label"))
    if not isinstance(negate, bool):
        raise reading.fault((*at, "negate"), '"negate" must be true or false', "Write one.")
    if not isinstance(label, str | None):
        raise reading.fault((*at, "label"), '"label" must be text', "Put it in quotes.")
    return spec.model_copy(update={"negate": negate, "label": label}) if negate or label else spec


def _home_made(
    reading: Reading, at: Keys, values: dict[str, Any], text: str | None
) -> AssertionSpec:
    kind, is_literal = _HOME_MADE[values["type"]]
    keys = ("phrase", "value", "substring") if is_literal else ("pattern", "value")
    wanted = next((as_text(values[key]) for key in keys if key in values), None)
    if not isinstance(wanted, str) or not wanted:
        raise reading.fault(at, f'a "{values["type"]}" check needs "{keys[0]}"', "Add it.")
    fields = {"type": kind, "pattern": literal(wanted) if is_literal else wanted}
    if path := values.get("path") or values.get("file"):
        fields["path"] = path
    spec = reading.project.assertion(reading.document, at, fields)
    return _finish(reading, at, spec, {"label": text, **values})

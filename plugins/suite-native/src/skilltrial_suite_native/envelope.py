"""Finding the cases in a file, whatever is wrapped around them, and which tier they are."""

import functools
from dataclasses import dataclass
from typing import Any

from skilltrial.api import Document, Keys, Tier

PROMPT_KEYS = ("prompt", "question", "task", "query", "input")
QUERY_KEYS = ("query", "prompt", "question", "input")
STATEMENT_KEYS = ("expectations", "rubric", "expected_behavior")
REFERENCE_KEYS = ("expected_output", "ground_truth")
LIST_KEYS = ("evals", "triggers", "cases", "queries", "tests", "test_cases")
_GRADING_KEYS = frozenset(
    {*STATEMENT_KEYS, *REFERENCE_KEYS, "assertions", "stages", "turns", "must_not", "expected"}
)


def folded(mapping: dict[str, Any]) -> dict[str, Any]:
    """The mapping with keys in lower case, as evolve matches them, and with no null value."""
    return {key.lower(): value for key, value in mapping.items() if value is not None}


@dataclass(frozen=True)
class Envelope:
    """A file's top-level keys, and its cases with their places. `key` is the list's own key."""

    top: dict[str, Any]
    key: str | None
    items: list[tuple[Keys, Any]]

    @functools.cached_property
    def cases(self) -> list[dict[str, Any]]:
        return [folded(item) for _, item in self.items if isinstance(item, dict)]


def open_envelope(document: Document) -> Envelope | None:
    """None if the file holds no list of cases and is not one case."""
    data = document.data
    if isinstance(data, list):
        return Envelope({}, None, [((index,), item) for index, item in enumerate(data)])
    if not isinstance(data, dict):
        return None
    written = {key.lower(): key for key in data}
    lists = [written[key] for key in LIST_KEYS if isinstance(data.get(written.get(key)), list)]
    if lists:
        key = next((key for key in lists if data[key]), lists[0])
        items: list[tuple[Keys, Any]] = [((key, i), item) for i, item in enumerate(data[key])]
        return Envelope(folded(data), key.lower(), items)
    if any(isinstance(data.get(written.get(key)), str) for key in PROMPT_KEYS):
        return Envelope({}, None, [((), data)])
    return None


def tier_of(envelope: Envelope, file_name: str) -> Tier:
    """By what the cases hold: an eval may say `should_trigger`, but a query has no checks."""
    if envelope.key == "triggers":
        return "triggers"
    keys = {key for case in envelope.cases for key in case}
    named = "trigger" in file_name.lower()
    if "should_trigger" in keys and (named or keys.isdisjoint(_GRADING_KEYS)):
        return "triggers"
    return "triggers" if named and keys.isdisjoint(_GRADING_KEYS) else "evals"

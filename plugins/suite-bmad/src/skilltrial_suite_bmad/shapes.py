"""The shapes of BMad's files, in both generations."""

from typing import Any

from pydantic import AliasChoices, BaseModel, ConfigDict, Field

from skilltrial.api import CaseId, Document, Keys, Text, Words

LIST_KEYS = ("evals", "cases", "triggers", "queries")
LATER_KEYS = frozenset({"input", "rubric", "state_prefix"})
CHECK_KEYS = ("expectations", "rubric", "assertions")


class Eval(BaseModel):
    model_config = ConfigDict(defer_build=True)

    id: CaseId
    name: Text | None = None
    prompt: Words = Field(validation_alias=AliasChoices("prompt", "input"))
    state_prefix: Text = ""
    expected_output: Text | None = None
    files: list[Words] = Field(default_factory=list)
    expectations: list[Any] = Field(default_factory=list)
    rubric: list[Any] = Field(default_factory=list)
    assertions: list[Any] = Field(default_factory=list)
    timeout: float | None = Field(
        None, ge=0, allow_inf_nan=False, validation_alias=AliasChoices("timeout", "timeout_seconds")
    )
    max_turns: int | None = Field(None, ge=0)


class Query(BaseModel):
    model_config = ConfigDict(defer_build=True)

    query: Words = Field(validation_alias=AliasChoices("query", "prompt"))
    should_trigger: bool


def entries(document: Document) -> list[tuple[Keys, Any]] | None:
    """The file's cases with their places, or None if it holds no list of them."""
    data = document.data
    at: Keys = ()
    if isinstance(data, dict):
        at = next(((key,) for key in LIST_KEYS if isinstance(data.get(key), list)), ())
        data = data[at[0]] if at else None
    return [((*at, i), item) for i, item in enumerate(data)] if isinstance(data, list) else None


def mappings(document: Document) -> list[dict[str, Any]]:
    return [item for _, item in entries(document) or () if isinstance(item, dict)]


def holds_queries(document: Document) -> bool:
    keys = {key for item in mappings(document) for key in item}
    named = document.path is not None and "trigger" in document.path.name.lower()
    return named or ("should_trigger" in keys and keys.isdisjoint(CHECK_KEYS))


def is_later(document: Document) -> bool:
    """Whether it is the later format, whose workspace starts empty."""
    wrapped = isinstance(document.data, dict) and "cases" in document.data
    return wrapped or any(not LATER_KEYS.isdisjoint(item) for item in mappings(document))

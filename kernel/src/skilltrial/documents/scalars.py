"""Numbers that remember how they were written, so that `id: 1.10` is not read as `1.1`."""

from pathlib import PurePosixPath
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator


class WrittenFloat(float):
    text: str


class WrittenInt(int):
    text: str


def written_float(text: str) -> float:
    number = WrittenFloat(text)
    number.text = text
    return number


def written_int(text: str) -> int:
    number = WrittenInt(text, 16 if "x" in text else 8 if "o" in text else 10)
    number.text = text
    return int(number) if text == str(int(number)) else number


def as_text(value: Any) -> Any:
    """A number or boolean from a document as its author wrote it. Anything else is unchanged."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return getattr(value, "text", None) or str(value)
    return value


def stays_inside(path: str) -> str:
    depth = 0
    for part in PurePosixPath(path).parts:
        depth += -1 if part == ".." else 1
        if part.startswith("/") or depth < 0 or "\0" in part:
            raise ValueError(f'"{path}" leads out of its folder. Use a relative path inside it')
    return path


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("it is empty. Write a value")
    if "\0" in text:
        raise ValueError("it holds a NUL character, which no program can be given. Remove it")
    return text


def _one_segment(text: str) -> str:
    if text in (".", "..") or any(c in "/\\" or c < " " for c in text):
        raise ValueError(f"{text!r} cannot name a folder. Use no slashes or control characters")
    return text


Text = Annotated[str, BeforeValidator(as_text)]
"""A pydantic text field that takes any scalar as it was written."""

InnerPath = Annotated[Text, AfterValidator(stays_inside)]
"""A pydantic field for a relative path that cannot lead out of its folder."""

Words = Annotated[Text, AfterValidator(_not_blank)]
"""A pydantic text field that may not be blank."""

CaseId = Annotated[Words, AfterValidator(_one_segment)]
"""A pydantic field for an eval's id, which also names its folder in a run."""

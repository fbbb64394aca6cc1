"""JSON and JSONC with line numbers. JSON libraries report neither lines nor a number's text."""

import json
import re
from pathlib import Path
from typing import Any

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.documents.document import (
    MAX_DEPTH,
    MAX_VALUES,
    Document,
    Keys,
    repeated_key,
    too_deep,
)
from skilltrial.documents.scalars import written_float

_STRING = r'"(?:[^"\\]++|\\.)*+"?'
_COMMENT = re.compile(rf"{_STRING}|(//[^\n]*|/\*.*?(?:\*/|\Z))", re.DOTALL)
_TRAILING_COMMA = re.compile(rf"{_STRING}|(,)(?=\s*+[\]}}])", re.DOTALL)
_TOKEN = re.compile(rf'{_STRING}|[{{}}\[\],\n]|[^\s{{}}\[\],:"]+', re.DOTALL)
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


def parse_json(text: str, path: Path | None) -> Document:
    """Parses JSON, allowing comments and trailing commas."""
    try:
        try:
            data = _loads(text)
        except json.JSONDecodeError:
            text = _TRAILING_COMMA.sub(_blank, _COMMENT.sub(_blank, text))
            data = _loads(text)
        if _SURROGATE.search(text):
            json.dumps(data, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        cause = f"invalid JSON: {error.msg.removesuffix(' at')} (column {error.colno})"
        remedy = _remedy(text[error.pos : error.pos + 1], text)
        raise ProblemError(Problem(cause, path, error.lineno, remedy)) from None
    except RecursionError:
        raise too_deep(path, 1) from None
    except ValueError as error:
        raise ProblemError(Problem(f"invalid JSON: {error}", path, 1, "Fix that value.")) from None
    return _locate(text, data, path)


def _loads(text: str) -> Any:
    return json.loads(text, parse_float=written_float, strict=False)


def _blank(match: re.Match[str]) -> str:
    return re.sub(r"[^\n]", " ", match[0]) if match[1] else match[0]


def _remedy(character: str, text: str) -> str:
    if not text.strip():
        return "The file is empty."
    if character and character in "“”‘’'":
        return 'Use straight double quotes (").'
    if character and not character.isascii():
        return f"Remove the character U+{ord(character):04X}."
    return "Check the quotes, commas and brackets there."


def _locate(text: str, data: Any, path: Path | None) -> Document:
    lines: dict[Keys, int] = {}
    warnings = []
    keys: list[Any] = []
    seen: list[set[str] | None] = []
    line, fresh = 1, True
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token in ("]", "}"):
            keys.pop()
            seen.pop()
            fresh = False
        elif token == ",":
            fresh = True
        else:
            if fresh and keys:
                names = seen[-1]
                if names is None:
                    keys[-1] += 1
                else:
                    keys[-1] = _loads(token) if "\\" in token else token[1:-1]
                    if keys[-1] in names:
                        warnings.append(repeated_key(path, line, keys[-1]))
                    names.add(keys[-1])
            if fresh:
                lines[tuple(keys)] = line
                if len(lines) > MAX_VALUES:
                    cause = f"the document passes the limit of {MAX_VALUES:,} values"
                    raise ProblemError(Problem(cause, path, line, "Split it."))
            fresh = token in ("[", "{")
            if fresh:
                keys.append(-1)
                seen.append(set() if token == "{" else None)
                if len(keys) > MAX_DEPTH:
                    raise too_deep(path, line)
            line += token.count("\n")
    return Document(path, data, lines, tuple(warnings))

"""YAML with line numbers, YAML 1.2 scalars, and limits on nesting and alias expansion."""

import re
from pathlib import Path
from typing import Any

import yaml

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.documents.document import (
    MAX_DEPTH,
    MAX_VALUES,
    Document,
    Keys,
    repeated_key,
    too_deep,
)
from skilltrial.documents.scalars import written_float, written_int
from skilltrial.documents.text import MAX_BYTES

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WORDS = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_HASH = re.compile(r" #[^\s#]")
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}|0o[0-7]{1,100}|0x[0-9a-fA-F]{1,100}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")


def parse_yaml(text: str, path: Path | None, first_line: int = 1) -> Document:
    """Parses one YAML document that starts at `first_line` of its file."""
    builder = _Builder(path, first_line)
    try:
        data = builder.document(text)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        index = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        cause = getattr(error, "problem", None) or getattr(error, "reason", error)
        if "nesting depth" in str(cause):
            raise too_deep(path, index + first_line) from None
        remedy = "Indent with spaces, and quote text that holds a colon or starts with a symbol."
        problem = Problem(f"invalid YAML: {cause}", path, index + first_line, remedy)
        raise ProblemError(problem) from None
    return Document(path, data, builder.lines, tuple(builder.warnings))


class _Builder:
    """Builds from parser events, because libyaml's composer recurses without limit."""

    def __init__(self, path: Path | None, first_line: int) -> None:
        self.path = path
        self.first_line = first_line
        self.lines: dict[Keys, int] = {}
        self.warnings: list[Problem] = []
        self.anchors: dict[str, tuple[Any, int, int, int]] = {}
        self.values = self.characters = self.deepest = 0

    def document(self, text: str) -> Any:
        self.events = yaml.parse(text, Loader=_LOADER)
        self.source = text.split("\n") if _HASH.search(text) else []
        data = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if data is not None and value is not None:
                    raise self._fault(event, "a second YAML document starts here", "Keep one.")
                data = data if value is None else value
        return data

    def _line(self, event: Any) -> int:
        return int(event.start_mark.line) + self.first_line

    def _fault(self, event: Any, cause: str, remedy: str) -> ProblemError:
        return ProblemError(Problem(cause, self.path, self._line(event), remedy))

    def _grow(self, event: Any, values: int, characters: int, depth: int) -> None:
        self.values += values
        self.characters += characters
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise too_deep(self.path, self._line(event))
        if self.values > MAX_VALUES or self.characters > MAX_BYTES:
            limit = f"{MAX_VALUES:,} values or {MAX_BYTES >> 20} MiB"
            cause = f"with its aliases expanded, the document passes the limit of {limit}"
            raise self._fault(event, cause, "Use fewer aliases.")

    def _value(self, event: Any, at: Keys) -> Any:
        self.lines.setdefault(at, self._line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                cause = f'the alias "*{event.anchor}" has no anchor before it'
                raise self._fault(event, cause, "Quote the text if it is not an alias.")
            value, values, characters, height = self.anchors[event.anchor]
            self._grow(event, values, characters, len(at) + height)
            return value
        values, characters, deepest = self.values, self.characters, self.deepest
        self.deepest = 0
        self._grow(event, 1, len(getattr(event, "value", "")), len(at))
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
            if self.source and isinstance(value, str) and not event.style:
                self._warn_if_cut(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self._value(item, (*at, len(value))))
        else:
            value = self._mapping(at)
        if event.anchor:
            size = (self.values - values, self.characters - characters, self.deepest - len(at))
            self.anchors[event.anchor] = (value, *size)
        self.deepest = max(self.deepest, deepest)
        return value

    def _warn_if_cut(self, event: Any) -> None:
        """In `prompt: Fix issue #12`, YAML takes `#12` for a comment, and authors seldom do."""
        end = event.end_mark
        if end.line < len(self.source) and _HASH.match(self.source[end.line], end.column):
            cause, remedy = "the text ends at the #, which starts a comment", "Put it in quotes."
            line = end.line + self.first_line
            self.warnings.append(Problem(cause, self.path, line, remedy, "warning", "document-cut"))

    def _mapping(self, at: Keys) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._fault(
                    event, "a key must be text", "Quote text that starts with { or [."
                )
            key = event.value
            self.lines[(*at, key)] = self._line(event)
            value = self._value(next(self.events), (*at, key))
            if key == "<<" and not event.style:
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise self._fault(event, '"<<" merges only mappings', "Name a mapping.")
                    merged = source | merged
                continue
            if key in own:
                self.warnings.append(repeated_key(self.path, self._line(event), key))
            own[key] = value
        return merged | own if merged else own


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or event.tag in ("!", "tag:yaml.org,2002:str"):
        return text
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return written_int(text)
    return written_float(text) if _FLOAT.fullmatch(text) else text

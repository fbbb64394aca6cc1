"""YAML that readers of versions 1.1 and 1.2 take the same way."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import yaml

_DUMPER = getattr(yaml, "CBaseDumper", yaml.BaseDumper)
_NEVER_FOLD = 2**30
_SURROGATE = re.compile("[\ud800-\udfff]")
_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}


def encode(data: Any) -> bytes:
    """A lone surrogate, which UTF-8 cannot hold, becomes U+FFFD."""
    events = [yaml.StreamStartEvent(), yaml.DocumentStartEvent(explicit=False), *_events(data)]
    events += [yaml.DocumentEndEvent(explicit=False), yaml.StreamEndEvent()]
    text: str = yaml.emit(events, Dumper=_DUMPER, indent=2, width=_NEVER_FOLD, allow_unicode=True)
    return text.encode()


def _events(value: Any) -> Iterator[yaml.Event]:
    if isinstance(value, dict):
        yield yaml.MappingStartEvent(None, None, True, flow_style=False)
        for key in sorted(value):
            yield _text(key)
            yield from _events(value[key])
        yield yaml.MappingEndEvent()
    elif isinstance(value, list | tuple):
        yield yaml.SequenceStartEvent(None, None, True, flow_style=False)
        for item in value:
            yield from _events(item)
        yield yaml.SequenceEndEvent()
    elif isinstance(value, str):
        yield _text(value)
    else:
        yield yaml.ScalarEvent(None, None, (True, False), _literal(value))


def _text(text: str) -> yaml.ScalarEvent:
    """Apart from a few words, all that either version reads as other than text starts oddly."""
    bare = text[:1].isalpha() and text.isprintable() and text.lower() not in _WORDS
    whole = _SURROGATE.sub("\ufffd", text)
    return yaml.ScalarEvent(None, None, (bare, True), whole, style=None if bare else '"')


def _literal(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float) and math.isfinite(value):
        return format(Decimal(repr(value + 0.0)), "f").removesuffix(".0")
    if value is None or isinstance(value, float):
        return "null"
    raise TypeError(f"{type(value).__name__} is not plain data")

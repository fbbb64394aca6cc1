"""JSON as schema 5 spells it. `json.dumps` has no way to choose the spelling of a number."""

import math
import re
from decimal import Decimal
from json.encoder import encode_basestring
from typing import Any

_ESCAPED = re.compile("[<>&\u2028\u2029]")
_SURROGATE = re.compile("[\ud800-\udfff]")


def encode(data: Any) -> bytes:
    """Keys keep their order. A lone surrogate, which UTF-8 cannot hold, becomes U+FFFD."""
    text = _ESCAPED.sub(lambda match: f"\\u{ord(match[0]):04x}", _value(data, "\n"))
    return (_SURROGATE.sub("\ufffd", text) + "\n").encode()


def _value(value: Any, indent: str) -> str:
    if isinstance(value, str):
        return encode_basestring(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float):
        return _number(float(value))
    inner = indent + "  "
    if isinstance(value, dict):
        pairs = [f"{inner}{encode_basestring(k)}: {_value(v, inner)}" for k, v in value.items()]
        return f"{{{','.join(pairs)}{indent}}}" if pairs else "{}"
    if isinstance(value, list | tuple):
        items = [inner + _value(item, inner) for item in value]
        return f"[{','.join(items)}{indent}]" if items else "[]"
    if value is None:
        return "null"
    raise TypeError(f"{type(value).__name__} is not plain data")


def _number(number: float) -> str:
    if not math.isfinite(number):
        return "null"
    if number == 0:
        return "0"
    if 1e-6 <= abs(number) < 1e21:
        return format(Decimal(repr(number)), "f").removesuffix(".0")
    return repr(number).replace("e-0", "e-")

"""Digests of plain data."""

import hashlib
import json
from typing import Any

_ENCODER = json.JSONEncoder(sort_keys=True)


def digest_of(*parts: Any) -> str:
    """A SHA-256 of JSON values that does not depend on the order of keys."""
    return hashlib.sha256(_ENCODER.encode(parts).encode()).hexdigest()


def short_digest(*parts: Any) -> str:
    """The first 64 bits of `digest_of`, which is enough to tell versions of one thing apart."""
    return digest_of(*parts)[:16]

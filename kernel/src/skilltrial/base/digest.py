"""Digests of plain data."""

import hashlib
import json
from typing import Any


def digest_of(*parts: Any) -> str:
    """A SHA-256 of JSON values that does not depend on the order of keys."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def short_digest(*parts: Any) -> str:
    """The first 64 bits of `digest_of`, which is enough to tell versions of one thing apart."""
    return digest_of(*parts)[:16]

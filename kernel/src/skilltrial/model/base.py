"""The base of all plain data."""

import hashlib
import json
from typing import Any

from pydantic import BaseModel, ConfigDict


class Data(BaseModel):
    """Immutable, strict about unknown keys, and able to travel as JSON."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def digest_of(*parts: Any) -> str:
    """A SHA-256 of JSON values that does not depend on the order of keys."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

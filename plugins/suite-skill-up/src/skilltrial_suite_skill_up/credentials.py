"""Keys and addresses in `~/.skill-up/credentials.yaml`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skilltrial.api import Document, Endpoint, ProblemError, as_text, read_document


def home_folder(environment: Mapping[str, str]) -> Path | None:
    home = environment.get("HOME") or environment.get("USERPROFILE")
    return Path(home, ".skill-up") if home else None


def stored_endpoint(folder: Path, provider: str, protocol: str | None) -> Endpoint | None:
    if not os.path.isfile(folder / "credentials.yaml"):
        return None
    document = read_document(folder / "credentials.yaml")
    at = ("providers", provider)
    family = (protocol or "").partition("-")[0]
    key = _text(document, *at, "api_key")
    base_url = _text(document, *at, family, "base_url") or _text(document, *at, "base_url")
    if not (key or base_url):
        return None
    return Endpoint(key, base_url, protocol, "~/.skill-up/credentials.yaml")


def _text(document: Document, *keys: str) -> str | None:
    """Not read through a model, whose complaints would quote a key."""
    value: Any = document.data
    for depth, key in enumerate(keys):
        if value is None:
            return None
        if not isinstance(value, dict):
            raise _misshapen(document, keys[:depth])
        value = value.get(key)
    if isinstance(value, dict | list):
        raise _misshapen(document, keys)
    return None if value is None else as_text(value).strip() or None


def _misshapen(document: Document, at: tuple[str, ...]) -> ProblemError:
    cause = f'"{".".join(at) or "the file"}" has the wrong shape'
    return ProblemError(document.problem(at, cause, "Write providers: {NAME: {api_key: KEY}}."))

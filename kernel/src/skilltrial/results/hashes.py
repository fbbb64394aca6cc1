"""The hashes of schema 5, byte for byte, so that other readers of the file can check them."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from skilltrial.model.recipe import CopyStep
from skilltrial.model.suite import EvalCase, TriggerCase

_ESCAPED = re.compile("[<>&\u2028\u2029]")
# Schema 5 fixes these bytes.
_NO_FRONTMATTER = b"\0evolve:no-frontmatter\0"


def _sha256(parts: Iterable[bytes]) -> str:
    state = hashlib.sha256()
    for part in parts:
        state.update(part)
    return state.hexdigest()


def frontmatter_hash(skill_file: bytes) -> str:
    first, *rest = skill_file.replace(b"\r\n", b"\n").replace(b"\r", b"\n").split(b"\n")
    end = next((n for n, line in enumerate(rest) if line.strip() == b"---"), None)
    found = first.strip() == b"---" and end is not None
    return _sha256([b"\n".join(rest[:end]) if found else _NO_FRONTMATTER])


def folder_hash(folder: Path, left_out: frozenset[Path] = frozenset()) -> str:
    """It leaves out the skill's own `evals/`, or writing results would change it."""

    def files(place: Path) -> Iterator[Path]:
        for path in place.iterdir():
            private = path == folder / "evals" or path in left_out
            if not (private or path.name.startswith(".") or path.is_symlink()):
                yield from files(path) if path.is_dir() else [path] if path.is_file() else []

    named = {os.fsencode(path.relative_to(folder).as_posix()): path for path in files(folder)}
    return _sha256(name + b"\0" + named[name].read_bytes() + b"\0" for name in sorted(named))


def object_hash(value: Mapping[str, Any]) -> str:
    text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
    escaped = _ESCAPED.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
    return _sha256([escaped.encode(errors="replace")])


def spec_hashes(case: TriggerCase | EvalCase) -> list[str]:
    """A case's `spec_hash`, then the older forms that count as the same. It may have none."""
    if isinstance(case, TriggerCase):
        forms = case.spec or ({"query": case.query, "should_trigger": case.should_trigger},)
        return [object_hash(form) for form in forms]
    if not case.spec:
        return []
    copied = {
        os.fsencode(step.to): Path(step.source.path)
        for step in case.workspace
        if isinstance(step, CopyStep) and os.path.isfile(step.source.path)
    }
    fixtures = [name + b"\0" + copied[name].read_bytes() + b"\0" for name in sorted(copied)]
    return [_sha256([object_hash(form).encode(), b"\0", *fixtures]) for form in case.spec]

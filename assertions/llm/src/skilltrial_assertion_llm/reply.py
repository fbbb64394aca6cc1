"""Reading the judge's reply. Verdicts are read strictly, and feedback leniently."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

_OBJECT_START = re.compile(r'\{\s*"')
_DECODER = json.JSONDecoder(strict=False)


class UnusableReplyError(ValueError):
    """Says what is wrong, in words that the judge can act on."""


@dataclass(frozen=True)
class Ruling:
    """A verdict on one statement. `unverified` marks a failure for lack of evidence either way."""

    passed: bool
    evidence: str
    unverified: bool = False


@dataclass(frozen=True)
class Remark:
    """`about` is a statement's number, the judge's own words for it, or empty."""

    about: int | str
    reason: str


@dataclass(frozen=True)
class Opinion:
    """One conversation's rulings, in the order of the statements."""

    rulings: tuple[Ruling, ...]
    remarks: tuple[Remark, ...]


def read_reply(reply: str, count: int) -> Opinion:
    """Raises UnusableReplyError unless the reply settles each of `count` statements, once."""
    candidates = [found for found in _objects(reply) if "verdicts" in found]
    if not candidates:
        raise UnusableReplyError('it holds no valid JSON object with a "verdicts" list')
    readings = [_rulings(candidate["verdicts"], count) for candidate in candidates]
    # One of them may be the agent's own text, quoted. Neither its place nor its form tells which.
    if len({tuple(ruling.passed for ruling in rulings) for rulings in readings}) > 1:
        raise UnusableReplyError("it holds several sets of verdicts that disagree")
    return Opinion(readings[-1], tuple(_remarks(candidates[-1].get("feedback"), count)))


def _objects(reply: str) -> Iterator[dict[str, Any]]:
    position = 0
    while start := _OBJECT_START.search(reply, position):
        try:
            found, position = _DECODER.raw_decode(reply, start.start())
        except (ValueError, RecursionError):
            position = start.start() + 1
        else:
            yield found


def _number(value: Any, count: int) -> int | None:
    return {str(number): number for number in range(1, count + 1)}.get(str(value).strip())


def _text(value: Any) -> str:
    parts = value if isinstance(value, list) else [value]
    text = " ".join(part for part in parts if isinstance(part, str))
    return text.strip().encode(errors="replace").decode()


def _rulings(verdicts: Any, count: int) -> tuple[Ruling, ...]:
    if not isinstance(verdicts, list) or not all(isinstance(item, dict) for item in verdicts):
        raise UnusableReplyError('"verdicts" is not a list of objects')
    rulings: dict[int, Ruling] = {}
    for verdict in verdicts:
        number = _number(verdict.get("id"), count)
        if number is None:
            raise UnusableReplyError(f'a verdict has no "id" from 1 to {count}')
        if number in rulings:
            raise UnusableReplyError(f"statement {number} has two verdicts")
        if not isinstance(verdict.get("passed"), bool):
            raise UnusableReplyError(f'"passed" is not true or false for statement {number}')
        if not (evidence := _text(verdict.get("evidence"))):
            raise UnusableReplyError(f'statement {number} has no "evidence"')
        unverified = verdict.get("unverified", False)
        if not isinstance(unverified, bool | None):
            raise UnusableReplyError(f'"unverified" is not true or false for statement {number}')
        rulings[number] = Ruling(verdict["passed"], evidence, bool(unverified))
    if missing := [str(number) for number in range(1, count + 1) if number not in rulings]:
        raise UnusableReplyError(f"there is no verdict for statement {', '.join(missing)}")
    return tuple(rulings[number] for number in sorted(rulings))


def _remarks(feedback: Any, count: int) -> Iterator[Remark]:
    for item in feedback if isinstance(feedback, list) else [feedback]:
        fields = item if isinstance(item, dict) else {"reason": item}
        named = fields.get("id", fields.get("assertion"))
        others = [value for key, value in fields.items() if key not in ("id", "assertion")]
        if reason := _text(fields.get("reason")) or _text(others):
            yield Remark(_number(named, count) or _text(named), reason)

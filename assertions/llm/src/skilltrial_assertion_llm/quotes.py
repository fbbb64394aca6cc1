"""Finding quotations in the judge's evidence that are in neither the transcript nor the files."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from skilltrial.api import GradingContext, ToolCall

SHORTEST_QUOTE = 4

_QUOTE = re.compile(r'"([^"]+)"|“([^“”]+)”|`([^`]+)`|(?<!\w)\'([^\'\n]+)\'(?!\w)')
_ELLIPSIS = re.compile(r"\[?(?:\.{3}|…)\]?")
_CLAUSE_END = re.compile(r"[.;:,!?]\s|\b(?:but|and)\b")
_DENIAL = re.compile(r"\b(?:no|not|never|nor|neither|without|lacks?|missing|instead of)\b|n't")
_IGNORED = re.compile(r"""\\[nrt]|[\s*_`'"“”‘’\\]""")


def _plain(text: str) -> str:
    """Judges change case, spacing, emphasis and escapes as they copy."""
    return _IGNORED.sub("", text).casefold()


def claimed_quotes(evidence: str) -> list[str]:
    """The quotations, without those that the evidence says are absent."""
    quotes, position, denied = [], 0, False
    for match in _QUOTE.finditer(evidence):
        clauses = _CLAUSE_END.split(evidence[position : match.start()].lower())
        denied = bool(_DENIAL.search(clauses[-1])) or (denied and len(clauses) == 1)
        quote, position = next(filter(None, match.groups())), match.end()
        if not denied and len(_plain(quote)) >= SHORTEST_QUOTE:
            quotes.append(quote)
    return quotes


def unfound(quotes: Sequence[str], texts: Iterable[str]) -> list[str]:
    """The quotations with a piece that no text holds. `texts` is read only as far as needed."""
    pieces = {q: {_plain(p).strip(".,;:") for p in _ELLIPSIS.split(q)} - {""} for q in quotes}
    missing = set().union(*pieces.values())
    for text in texts if missing else ():
        plain = _plain(text)
        missing = {piece for piece in missing if piece not in plain}
        if not missing:
            break
    return [quote for quote, own in pieces.items() if own & missing]


def trial_texts(context: GradingContext) -> Iterator[str]:
    """What the judge may have seen besides its exhibits: arguments unescaped, and the files."""
    for call in context.transcript.of(ToolCall):
        yield from _strings(call.arguments)
    paths = context.workspace.paths()
    yield "\n".join(paths)
    for path in paths:
        try:
            yield (context.workspace.read(path) or b"").decode(errors="replace")
        except ValueError:
            continue


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _strings(inner)

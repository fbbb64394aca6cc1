"""Searching text with a pattern that a user wrote."""

from skilltrial.api import compile_pattern


def first_match(pattern: str, text: str, *, multiline: bool = False) -> str | None:
    """The matched text, which may be empty, or None."""
    # RE2 refuses the lone surrogates that an agent's JSON can carry.
    encodable = text.encode(errors="replace").decode()
    match = compile_pattern(pattern, multiline=multiline).search(encodable)
    return None if match is None else str(match.group(0))

"""Patterns that a user wrote: RE2 expressions, which cannot take exponential time, and globs."""

import functools
import re
from typing import Annotated, Any

from pydantic import AfterValidator

from skilltrial.documents.scalars import Text


@functools.lru_cache(maxsize=1024)
def compile_pattern(pattern: str, *, multiline: bool = False) -> Any:
    """An RE2 pattern with the methods of `re.Pattern`. Raises ValueError if it is invalid."""
    import re2

    options = re2.Options()
    options.log_errors = False
    try:
        return re2.compile(f"(?m){pattern}" if multiline else pattern, options)
    except (re2.error, UnicodeError) as error:
        cause = (
            error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error
        )
        raise ValueError(
            f"invalid pattern ({cause}). Patterns are RE2: no lookaround or backreferences"
        ) from None


def _compiles(pattern: str) -> str:
    compile_pattern(pattern)
    return pattern


Pattern = Annotated[Text, AfterValidator(_compiles)]
"""A pydantic field that holds a valid RE2 pattern."""

_GLOB_TOKEN = re.compile(r"\*\*/|/\*\*$|\*\*|\*|\?|\[[^\]]+\]|\{[^{}]*\}|\\.|.", re.DOTALL)
_WILDCARDS = {"**/": "(?:.*/)?", "/**": "(?:/.*)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}


def glob_matches(glob: str, path: str) -> bool:
    """Whether a relative path matches. `*` stays within one segment and `**` crosses them."""
    return _glob_pattern(glob).fullmatch(path.encode(errors="replace").decode()) is not None


@functools.lru_cache(maxsize=1024)
def _glob_pattern(glob: str) -> Any:
    return compile_pattern("(?s)" + _translate(glob.removeprefix("./")))


def _translate(glob: str) -> str:
    parts = []
    for token in _GLOB_TOKEN.findall(glob):
        if token in _WILDCARDS:
            parts.append(_WILDCARDS[token])
        elif len(token) > 2 and token[0] == "[":
            parts.append("[^" + token[2:] if token[1] == "!" else token)
        elif len(token) > 1 and token[0] == "{":
            parts.append("(?:" + "|".join(map(_translate, token[1:-1].split(","))) + ")")
        else:
            parts.append(f"\\x{{{ord(token[-1]):x}}}")
    return "".join(parts)

"""Telling a process that gave an answer from one that never reached it."""

import re

from skilltrial.api import Completed

_CANNOT_START = (126, 127)
# A shell reports a signal as 128 plus its number, of which Linux has 64.
_KILLED = range(129, 193)


def broke_down(done: Completed) -> bool:
    """Whether the process could not start, or was ended by a signal."""
    return done.code < 0 or done.code in _CANNOT_START or done.code in _KILLED


def script_crashed(done: Completed, path: str) -> bool:
    """Whether a script failed on an error that it did not handle. A failed `assert` is an answer.

    Python, Node and Ruby exit 1 then, as a plain "no" does. But they and the shells also name
    the script and a line of it on standard error.
    """
    names_a_line = re.search(rf'{re.escape(path)}(", line |: line |: ?)\d', done.stderr)
    return done.code != 0 and bool(names_a_line) and "AssertionError" not in done.stderr

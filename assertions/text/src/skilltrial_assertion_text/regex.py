"""A pattern in the final answer or in a file."""

import posixpath
from typing import ClassVar

from pydantic import Field, field_validator

from skilltrial.api import Assertion, GradingContext, Pattern, Text, Verdict, shorten
from skilltrial_assertion_text.search import first_match


class Regex(Assertion):
    """A pattern is found in the final answer, or in a file."""

    wanted: ClassVar[bool] = True

    pattern: Pattern = Field(min_length=1, description="RE2, in which ^ and $ match at each line.")
    path: Text | None = Field(None, description="A file to search in place of the answer.")

    @field_validator("path")
    @classmethod
    def _inside(cls, path: str | None) -> str | None:
        if path and posixpath.normpath(path.lstrip("/")).split("/")[0] == "..":
            raise ValueError(f'"{path}" leads out of the workspace. Use a relative path inside it')
        return path

    def describe(self) -> str:
        verb = "matches" if self.wanted else "does not match"
        return f"{self.path or 'output'} {verb} /{self.pattern}/"

    def check(self, context: GradingContext) -> Verdict:
        text, data = context.answer, None
        if self.path:
            data = context.workspace.read(self.path.lstrip("/"))
            if data is None:
                return Verdict(False, f"{self.path} missing", final=True)
            text = data.decode(errors="replace")
        match = first_match(self.pattern, text, multiline=True)
        if match is None and "$" in self.pattern and "\\r" not in self.pattern:
            # RE2's $ does not match before the CR of a CRLF.
            match = first_match(self.pattern, text.replace("\r\n", "\n"), multiline=True)
        if match is None and data is not None and not _could_show(data, self.pattern):
            return Verdict(False, f"no match in {self.path}, which is not UTF-8 text", final=True)
        if match is None:
            return Verdict(not self.wanted, "no match")
        return Verdict(self.wanted, shorten(match, 120) or "matched the empty text")


class NotRegex(Regex):
    """A pattern is not found in the final answer, or in a file. A missing file fails."""

    wanted = False


def _could_show(data: bytes, sought: str) -> bool:
    """Whether a search as UTF-8 would find the text if the file held it.

    UTF-16 and binary formats are full of NULs. Latin-1 and its kin show ASCII, and nothing else.
    """
    return b"\0" not in data and (sought.isascii() or data.decode(errors="ignore").encode() == data)

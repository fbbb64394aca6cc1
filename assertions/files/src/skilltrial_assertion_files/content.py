"""What files hold."""

from pydantic import AliasChoices, Field

from skilltrial.api import Assertion, GradingContext, Text, Verdict, glob_matches, shorten
from skilltrial_assertion_files.fields import WorkspacePath, normal


class FileContains(Assertion):
    """A file holds some text, literally and in the same case."""

    path: WorkspacePath = Field(description="A file in the workspace.")
    content: Text = Field(
        min_length=1,
        validation_alias=AliasChoices("content", "text"),
        description="The text to find.",
    )

    def describe(self) -> str:
        return f'file {self.path} contains "{self.content}"'

    def check(self, context: GradingContext) -> Verdict:
        data = context.workspace.read(normal(self.path))
        if data is None:
            return Verdict(False, f"{self.path} missing", final=True)
        text = data.decode(errors="replace")
        # Suites are read with their line endings made uniform, so CRLF must also match LF.
        for form in (text, text.replace("\r\n", "\n")):
            if (start := form.find(self.content)) >= 0:
                line = form.count("\n", 0, start) + 1
                return Verdict(True, f"found on line {line} of {self.path}")
        if not _could_show(data, self.content):
            return Verdict(False, f"not found in {self.path}, which is not UTF-8 text", final=True)
        return Verdict(False, f'not found in {self.path}, which holds "{shorten(text, 120)}"')


class FileUnchanged(Assertion):
    """The agent added, modified and deleted nothing at or below a path."""

    path: WorkspacePath = Field(description="A file, a folder or a glob that was there at first.")

    def describe(self) -> str:
        return f"file {self.path} is unchanged"

    def check(self, context: GradingContext) -> Verdict:
        place = normal(self.path)
        changed = [f"{c.path} was {c.change}" for c in context.changes if _covers(place, c.path)]
        if changed:
            return Verdict(False, shorten("; ".join(changed), 400))
        if not context.before.exists(place):
            if any(_covers(place, path) for path in context.before.paths()):
                return Verdict(True, f"all that matches {self.path} is unchanged")
            return Verdict(False, f"{self.path} was not in the workspace at first", final=True)
        original = context.before.read(place)
        if original is None and ".git" in place.split("/"):
            cause = f"changes below {self.path} are not listed. Name one file in it"
            return Verdict(False, cause, final=True)
        # The list of changes does not see through a link.
        if original != context.workspace.read(place):
            return Verdict(False, f"{self.path} was modified")
        return Verdict(True, f"{self.path} is unchanged")


def _covers(place: str, path: str) -> bool:
    if place in (".", path) or path.startswith(f"{place}/"):
        return True
    return glob_matches(f"{place}/**", path) or glob_matches(place, path)


def _could_show(data: bytes, sought: str) -> bool:
    """Whether a search as UTF-8 would find the text if the file held it.

    UTF-16 and binary formats are full of NULs. Latin-1 and its kin show ASCII, and nothing else.
    """
    return b"\0" not in data and (sought.isascii() or data.decode(errors="ignore").encode() == data)

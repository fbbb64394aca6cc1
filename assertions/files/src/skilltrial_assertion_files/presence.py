"""Whether files are there."""

from collections.abc import Sequence

from pydantic import Field

from skilltrial.api import Assertion, GradingContext, Verdict
from skilltrial_assertion_files.fields import Paths, WorkspacePath, normal


def _presence(paths: Sequence[str], context: GradingContext, *, wanted: bool) -> Verdict:
    links = {c.path for c in context.changes if c.type == "link" and c.change != "deleted"}
    found = {path: context.workspace.exists(normal(path)) for path in paths}
    for link in sorted(links):
        on_the_way = any(f"{normal(path)}/".startswith(f"{link}/") for path in paths)
        if on_the_way and not context.workspace.exists(link):
            return Verdict(False, f"{link} is a link to nothing in the workspace", final=True)
    wrong = [path for path, exists in found.items() if exists != wanted]
    states = (f"{path} {'exists' if found[path] else 'missing'}" for path in wrong or found)
    return Verdict(not wrong, "; ".join(states))


class FileExists(Assertion):
    """A file or folder is there."""

    path: WorkspacePath = Field(description="A path in the workspace. It is not a glob.")

    def describe(self) -> str:
        return f"file {self.path} exists"

    def check(self, context: GradingContext) -> Verdict:
        return _presence([self.path], context, wanted=True)


class FileAbsent(FileExists):
    """No file or folder is there."""

    def describe(self) -> str:
        return f"file {self.path} is absent"

    def check(self, context: GradingContext) -> Verdict:
        return _presence([self.path], context, wanted=False)


class FilesExist(Assertion):
    """Each of these files or folders is there."""

    paths: Paths = Field(description="Paths in the workspace. They are not globs.")

    def describe(self) -> str:
        return f"files exist: {', '.join(self.paths)}"

    def check(self, context: GradingContext) -> Verdict:
        return _presence(self.paths, context, wanted=True)


class FilesNotExist(FilesExist):
    """None of these files or folders is there."""

    def describe(self) -> str:
        return f"files are absent: {', '.join(self.paths)}"

    def check(self, context: GradingContext) -> Verdict:
        return _presence(self.paths, context, wanted=False)

"""Shell text that must exit with a given code."""

import posixpath

from pydantic import Field, field_validator

from skilltrial.api import Assertion, GradingContext, Text, UnmeasurableError, Verdict, strip_ansi
from skilltrial_assertion_shell.endings import broke_down


class CommandExits(Assertion):
    """A command, run by /bin/sh in the sandbox, exits with the expected code."""

    run: Text = Field(min_length=1, description="Shell text.")
    cwd: Text | None = Field(None, description="A folder in the workspace to run it in.")
    requires: Text | None = Field(None, description="A program without which this is skipped.")
    expect_exit: int = Field(0, description="The code that passes.")

    @field_validator("cwd")
    @classmethod
    def _inside(cls, cwd: str | None) -> str | None:
        if _folder(cwd).split("/")[0] == "..":
            raise ValueError(f'"{cwd}" leads out of the workspace. Use a relative path inside it')
        return cwd

    def describe(self) -> str:
        return f"command `{self.run}` exits {self.expect_exit}"

    def check(self, context: GradingContext) -> Verdict:
        if self.requires and not context.has_program(self.requires):
            return Verdict(None, f"skipped: {self.requires} not installed")
        folder = _folder(self.cwd)
        if not context.workspace.exists(folder):
            return Verdict(False, f"command error: the folder {self.cwd} is missing", final=True)
        done = context.run(["/bin/sh", "-c", self.run], cwd=folder)
        if done.timed_out:
            cause = f"the command `{self.run}` did not end within the case's timeout"
            raise UnmeasurableError("grading", cause, "timeout")
        output = "\n".join(filter(None, (done.stdout.strip(), done.stderr.strip())))
        evidence = f"exit {done.code}: {strip_ansi(output)[-400:]}".removesuffix(": ")
        passed = done.code == self.expect_exit
        return Verdict(passed, evidence, final=not passed and broke_down(done))


def _folder(cwd: str | None) -> str:
    return posixpath.normpath((cwd or "").lstrip("/"))

"""skill-up's check of the agent's own exit code."""

from pydantic import Field

from skilltrial.api import Assertion, GradingContext, Verdict


class ExitCode(Assertion):
    """The agent ended with this code. Only 0 can hold, since an agent that fails is an error."""

    code: int = Field(description="The code of the agent's process, not of a command that it ran.")

    def describe(self) -> str:
        return f"agent exits {self.code}"

    def check(self, context: GradingContext) -> Verdict:
        return Verdict(self.code == 0, "the agent ended normally, which is exit 0")

"""An assertion is a model of its fields, and a check."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

from pydantic import BaseModel, ConfigDict

from skilltrial.contracts.plugin import PluginOptions
from skilltrial.contracts.sandbox import Completed
from skilltrial.model.events import Transcript
from skilltrial.model.trial import Feedback, FileChange


@dataclass(frozen=True)
class Verdict:
    """Pass (True), fail (False) or skipped (None), and why. `note` is a caution on the evidence.

    A `final` verdict is not turned round when the assertion is negated: a file that cannot be read
    proves neither that it holds some text nor that it lacks it.
    """

    passed: bool | None
    evidence: str
    note: str | None = None
    final: bool = False


class Files(Protocol):
    """A read-only view of a workspace. It follows no link out of it and opens no pipe or device."""

    def exists(self, path: str) -> bool:
        """Whether a file or folder is there."""

    def read(self, path: str) -> bytes | None:
        """A regular file's bytes, or None. Raises ValueError if it is over 64 MiB."""

    def paths(self) -> Sequence[str]:
        """The relative paths of the regular files outside `.git`, sorted."""


class JudgeConversation(Protocol):
    """One session of the judge, in the workspace, with Read, Glob and Grep."""

    @property
    def folder(self) -> str:
        """Where the judge finds the files that it was given."""

    def ask(self, prompt: str) -> str:
        """Its reply. Raises UnmeasurableError if it gives none."""


class GradingContext(Protocol):
    """All that an assertion may look at or do. It does not say which arm is being graded.

    Attributes:
        skill: The name of the skill under test.
        answer: The agent's final answer, without terminal escapes.
        reports_tool_calls: False if the transcript cannot show tool calls.
        workspace: The files now, and `before` those that the agent started with.
        changes: What the agent changed, outside `.git`; `diff` is the same as a unified diff.
        judge_votes: How many judge conversations should vote on a verdict.
    """

    skill: str
    expected_output: str | None
    transcript: Transcript
    answer: str
    reports_tool_calls: bool
    workspace: Files
    before: Files
    changes: Sequence[FileChange]
    judge_votes: int

    @property
    def diff(self) -> str: ...

    def options(self, name: str) -> Any:
        """The options of the assertion type `name`."""

    def resource(self, path: str) -> bytes:
        """A file of the suite that `Assertion.resources` named."""

    def provide(self, name: str, data: bytes, *, executable: bool = False) -> str:
        """Puts a file outside the workspace for `run` to use, and returns its path there."""

    def run(
        self,
        argv: Sequence[str],
        *,
        cwd: str = ".",
        env: Mapping[str, str] | None = None,
        timeout: float | None = None,
    ) -> Completed:
        """Runs a command in the sandbox, with no key. The default timeout is the case's."""

    def has_program(self, name: str) -> bool:
        """Whether a program is on the sandbox's PATH."""

    def judge(self, files: Mapping[str, bytes]) -> JudgeConversation:
        """Starts a conversation with the judge, which can read `files` besides the workspace."""

    def remark(self, feedback: Feedback) -> None:
        """Tells the suite's author that an assertion is weak."""


class Assertion(BaseModel, ABC):
    """Entry point group `skilltrial.assertions`; the entry point's name is the `type` in suites.

    An exception from `check` makes the trial an error, never a fail.

    Attributes:
        judged: True if it asks the judge. It then runs after the others of its stage, and is
            skipped under `--no-judge`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    api_version: ClassVar[int] = 1
    Options: ClassVar[type[PluginOptions]] = PluginOptions
    judged: ClassVar[bool] = False

    @abstractmethod
    def describe(self) -> str:
        """What must hold, as reports show it: `file out.txt exists`."""

    @abstractmethod
    def check(self, context: GradingContext) -> Verdict:
        """The verdict."""

    @classmethod
    def check_all(cls, assertions: Sequence[Self], context: GradingContext) -> Sequence[Verdict]:
        """The verdicts of a stage's judged assertions of this type. Override it to ask once."""
        return [assertion.check(context) for assertion in assertions]

    def resources(self) -> Sequence[str]:
        """The suite's files that it reads, by their paths as written. The agent never sees them."""
        return ()

    def about_skill(self) -> bool:
        """True if it tests that a skill was loaded. No baseline can, so it stays out of lift."""
        return False

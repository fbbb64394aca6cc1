"""A trial and its result: plain data that holds no secret and names files by content hash."""

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import Field

from skilltrial.model.base import Data
from skilltrial.model.events import FailureKind, Usage
from skilltrial.model.recipe import SkillInstall, Source
from skilltrial.model.suite import Arm, AssertionSpec, EvalCase, Tier

Phase = Literal["setup", "agent", "grading", "judge", "runner"]
Status = Literal["pass", "fail", "skipped", "error"]


class ModelInfo(Data):
    """A model, with its prices in USD per million tokens. None is unpriced.

    `harnesses` maps each harness that runs it, best first, to the id that this harness calls it.
    """

    id: str
    name: str | None = None
    input_per_mtok: float | None = Field(default=None, ge=0)
    output_per_mtok: float | None = Field(default=None, ge=0)
    cache_read_per_mtok: float | None = Field(default=None, ge=0)
    cache_write_per_mtok: float | None = Field(default=None, ge=0)
    harnesses: dict[str, str] = Field(default_factory=dict)


class Target(Data):
    """A model on a harness. `key` names it in results; no `model` means the agent's own default."""

    key: str
    provider: str | None
    model: ModelInfo | None
    harness: str
    harness_options: dict[str, Any] = Field(default_factory=dict)
    base_url: str | None = None


class SkillSignature(Data):
    """How to recognise a skill in a transcript: the names it answers to, and a line of its text."""

    name: str
    aliases: tuple[str, ...]
    excerpt: str = ""


class Trial(Data):
    """One agent run. A trigger is a case of one turn with no stages, stopped when `stop_on` fired.

    `judges` has one entry per stage, None where there is no judge. `fingerprint` covers all that
    decides the verdict, and `run_fingerprint` only what the agent saw.
    """

    id: str
    skill: str
    tier: Tier
    arm: Arm = "with_skill"
    repeat: int = 1
    target: Target
    case: EvalCase
    skills: tuple[SkillInstall, ...] = ()
    marks: tuple[SkillSignature, ...] = ()
    stop_on: tuple[str, ...] = ()
    resources: dict[str, Source] = Field(default_factory=dict)
    judges: tuple[Target | None, ...] = ()
    judge_votes: int = 1
    timeout: float | None = None
    max_turns: int | None = None
    sandbox: str | None = None
    sandbox_options: dict[str, Any] = Field(default_factory=dict)
    fingerprint: str = ""
    run_fingerprint: str = ""


class Measured(Data):
    """Tokens and cost. None is unknown, which is not zero. `input_tokens` is uncached input."""

    input_tokens: int | None = None
    cache_read_input_tokens: int | None = None
    cache_creation_input_tokens: int | None = None
    output_tokens: int | None = None
    cost_usd: float | None = None

    @property
    def total_tokens(self) -> int | None:
        counts = [n for name, n in self if name.endswith("_tokens") and n is not None]
        return sum(counts) if counts else None

    @classmethod
    def total(cls, parts: Iterable["Measured | Usage | None"]) -> "Measured | None":
        """The sum of each figure over the parts that have it; None if no part has any."""
        sums: dict[str, Any] = {}
        for part in parts:
            for name in cls.model_fields:
                if (value := getattr(part, name, None)) is not None:
                    sums[name] = sums.get(name, 0) + value
        return cls(**sums) if sums else None


class TrialError(Data):
    """Why a trial could not be measured."""

    phase: Phase
    message: str
    cause: FailureKind = "other"
    retry_after: float | None = None

    def __str__(self) -> str:
        return f"{self.phase}: {self.message}"


class UnmeasurableError(Exception):
    """Ends a trial as an error. Raise it from an assertion that cannot reach a verdict."""

    def __init__(self, phase: Phase, message: str, cause: FailureKind = "other") -> None:
        super().__init__(phase, message, cause)
        self.error = TrialError(phase=phase, message=message, cause=cause)

    def __str__(self) -> str:
        return str(self.error)


class Graded(Data):
    """One assertion's verdict: `passed` is None if skipped. `stage` is -1 for a condition.

    `resources` are the content hashes of the suite's files that it read.
    """

    spec: AssertionSpec
    text: str
    passed: bool | None
    evidence: str
    stage: int = 0
    note: str | None = None
    about_skill: bool = False
    resources: tuple[str, ...] = ()


class Feedback(Data):
    """A grader's remark on a weak assertion."""

    assertion: str
    reason: str


class FileChange(Data):
    """A path that the agent added, modified or deleted. `before` and `after` are content hashes."""

    path: str
    change: Literal["added", "modified", "deleted"]
    type: Literal["file", "link", "folder", "other"] = "file"
    before: str | None = None
    after: str | None = None
    size: int = 0
    executable: bool = False
    link: str | None = None


class TrialResult(Data):
    """What a trial measured. A trigger's status is `pass` when the run is valid; see `fired`.

    `lift_passed` is the verdict without the assertions about the skill having loaded.
    `not_offered` names installed skills that the agent says it did not load.
    """

    trial_id: str
    status: Status
    error: TrialError | None = None
    graded: tuple[Graded, ...] = ()
    lift_passed: bool | None = None
    feedback: tuple[Feedback, ...] = ()
    fired: tuple[str, ...] = ()
    not_offered: tuple[str, ...] = ()
    stopped_at_hit: bool = False
    skill_loaded: bool | None = None
    hit_turn_limit: bool = False
    seconds: float | None = None
    measured: Measured | None = None
    judge_measured: Measured | None = None
    tool_calls: dict[str, int] | None = None
    notices: tuple[str, ...] = ()
    agent_version: str | None = None
    judge_version: str | None = None
    reported_model: str | None = None
    workspace: str | None = None

    @property
    def cost_usd(self) -> float | None:
        """The agent's and the judge's cost together."""
        total = Measured.total((self.measured, self.judge_measured))
        return total.cost_usd if total else None

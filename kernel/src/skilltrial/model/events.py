"""What an agent did, in terms that no agent owns."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field

from skilltrial.model.base import Data

FailureKind = Literal["auth", "quota", "rate_limit", "transient", "timeout", "cancelled", "other"]


class _Event(Data):
    turn: int = Field(default=1, description="The user turn, from 1. The kernel sets it.")


class Prompt(_Event):
    """The user's message. The kernel records it."""

    kind: Literal["prompt"] = "prompt"
    text: str


class Started(_Event):
    """The session began. `skills` lists those on offer, if the agent says; `session` resumes it."""

    kind: Literal["started"] = "started"
    session: str | None = None
    model: str | None = None
    version: str | None = None
    skills: tuple[str, ...] | None = None


class Reply(_Event):
    """The model began a reply. A harness with no turn limit yields it, and the kernel counts."""

    kind: Literal["reply"] = "reply"


class Message(_Event):
    """Visible text from the agent: a whole message, never a fragment or hidden reasoning."""

    kind: Literal["text"] = "text"
    text: str


class ToolCall(_Event):
    """The agent called a tool.

    `name` is the agent's own. `neutral` is one of Bash, Read, Write, Edit, Glob, Grep, Skill,
    Agent, WebFetch, WebSearch or `mcp__<server>__<tool>`, if any fits. `subject` is the command of
    a Bash call, the path of a Read, Write or Edit, or the name of a Skill: the kernel tells from it
    which skill fired. For an MCP call, `arguments` are those that the server received.
    """

    kind: Literal["tool_call"] = "tool_call"
    id: str
    name: str
    neutral: str | None = None
    subject: str | None = None
    arguments: Any = Field(default_factory=dict)


class ToolResult(_Event):
    """What a tool call gave."""

    kind: Literal["tool_result"] = "tool_result"
    id: str
    output: str = ""
    is_error: bool = False


class SkillLoaded(_Event):
    """A skill fired. The kernel infers this from tool calls; a harness yields only other routes."""

    kind: Literal["skill_loaded"] = "skill_loaded"
    name: str
    call_id: str | None = None


class Usage(_Event):
    """Tokens not yet reported by an earlier event. None is unknown. `input_tokens` is uncached."""

    kind: Literal["usage"] = "usage"
    input_tokens: int | None = None
    cache_read_input_tokens: int | None = None
    cache_creation_input_tokens: int | None = None
    output_tokens: int | None = None
    cost_usd: float | None = None


class Notice(_Event):
    """Something that the user should know, such as a feature that was not honoured."""

    kind: Literal["notice"] = "notice"
    text: str


class End(_Event):
    """The agent finished its turn. With no `answer`, its last message is the answer."""

    kind: Literal["end"] = "end"
    answer: str | None = None
    hit_turn_limit: bool = False


class Failure(_Event):
    """The run cannot be measured. `auth` and `quota` halt a sweep; the next two are retried."""

    kind: Literal["failure"] = "failure"
    message: str
    cause: FailureKind = "other"
    retry_after: float | None = None

    @classmethod
    def from_status(cls, status: int | None, message: str) -> "Failure":
        """Classifies a provider's HTTP status. None means that no response came."""
        lowered = message.lower()
        cause: FailureKind = "other"
        if status == 402 or any(words in lowered for words in _SPENT):
            cause = "quota"
        elif status in (401, 403):
            cause = "auth"
        elif status in (429, 529):
            cause = "rate_limit"
        elif status is None or status >= 500 or status in (408, 409):
            cause = "transient"
        return cls(message=message, cause=cause)


_SPENT = ("insufficient_quota", "credit balance", "usage limit", "exceeded your current quota")

Event = Annotated[
    Prompt
    | Started
    | Reply
    | Message
    | ToolCall
    | ToolResult
    | SkillLoaded
    | Usage
    | Notice
    | End
    | Failure,
    Field(discriminator="kind"),
]
Kind = TypeVar("Kind", bound=_Event)


class Transcript(Data):
    """The events of one trial, in order."""

    events: tuple[Event, ...] = ()

    def of(self, kind: type[Kind], turn: int | None = None) -> list[Kind]:
        """The events of one kind, in all turns or in one."""
        return [e for e in self.events if isinstance(e, kind) and turn in (None, e.turn)]

    def answer(self, turn: int | None = None) -> str | None:
        """The closing text of a turn, by default the last. None if that turn did not finish."""
        ends = self.of(End, turn)
        return (ends[-1].answer or "") if ends else None

    @property
    def skills_fired(self) -> tuple[str, ...]:
        """The skills that the agent asked for, in order."""
        return tuple(dict.fromkeys(event.name for event in self.of(SkillLoaded)))

    @property
    def skills_loaded(self) -> tuple[str, ...]:
        """Those of them whose loading did not fail."""
        failed = {result.id for result in self.of(ToolResult) if result.is_error}
        return tuple(dict.fromkeys(e.name for e in self.of(SkillLoaded) if e.call_id not in failed))

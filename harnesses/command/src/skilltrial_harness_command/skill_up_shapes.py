"""skill-up's custom engines: the `engine.custom` block, its templates, and an engine's result."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, Self

from pydantic import AliasChoices, BaseModel, Field, model_validator

from skilltrial.api import Problem, ProblemError, Text

REFERENCE = re.compile(r"\$\{([\w.-]+?)(?::-([^}]*)|:?\?([^}]*))?\}")
TEMPLATE_NAMES = frozenset(
    (
        *("workspace", "input_file", "output_file", "prompt", "messages", "messages_json"),
        *("session_input", "session_input_json", "session_id", "model", "model_provider"),
        *("model_name", "api_key", "case_id", "variant", "max_turns", "timeout_seconds"),
        *("kwargs", "kwargs_json"),
    )
)
_SECRET = re.compile(
    r"(^|[_.-])(api_?key|key|token|secret|password|credentials?|authorization)($|[_.-])", re.I
)


class Local(BaseModel):
    command: Text = Field(min_length=1)
    args: tuple[Text, ...] = ()
    cwd: Text = "."
    input_file: Text = "${input_file}"
    output_file: Text | None = None

    @property
    def texts(self) -> tuple[str, ...]:
        return (self.command, *self.args, self.cwd, self.input_file, self.output_file or "")


class Engine(BaseModel):
    transport: Literal["local"]
    local: Local
    response_format: Literal["session_result", "text"] = "session_result"
    conversation_mode: Literal["batch", "stateful"] = "batch"
    timeout_seconds: float | None = Field(None, ge=0)
    env: dict[str, Text] = Field(default_factory=dict)
    parameters: dict[str, Text] = Field(
        default_factory=dict, validation_alias=AliasChoices("kwargs")
    )

    def references(self) -> Iterator[re.Match[str]]:
        for text in (*self.local.texts, *self.env.values(), *self.parameters.values()):
            yield from REFERENCE.finditer(text)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.conversation_mode == "stateful" and self.response_format == "text":
            raise ValueError("a stateful engine needs the response_format session_result")
        for text in (*self.local.texts, *self.parameters.values()):
            for name, _, _ in REFERENCE.findall(text):
                if _SECRET.search(name):
                    raise ValueError(f'${{{name}}} looks like a secret. Pass it in "env"')
        return self


def is_variable(name: str) -> bool:
    """Whether a reference is to the environment. Templates win over variables."""
    return name not in TEMPLATE_NAMES and not name.startswith("kwargs.")


def render(text: str, values: Mapping[str, str], variables: Mapping[str, str]) -> str:
    """Fills in references, but none within their values. Raises ProblemError."""

    def fill(reference: re.Match[str]) -> str:
        name, default, message = reference.groups()
        value = (variables if is_variable(name) else values).get(name)
        if value or default is not None or (name in values and message is None):
            return value or default or ""
        cause = f"the custom engine needs ${{{name}}}, which is not set"
        raise ProblemError(Problem(cause, remedy=message or "Set it, or put it in .env."))

    return REFERENCE.sub(fill, text)


class Entry(BaseModel):
    """One message of a result's transcript."""

    role: str
    content: Any = None
    tool_call: dict[str, Any] | None = None
    tool_result: dict[str, Any] | None = None


class SessionResult(BaseModel):
    exit_code: int
    final_message: str
    model: str | None = None
    session_id: str | None = None
    input_tokens: int | None = Field(None, ge=0)
    output_tokens: int | None = Field(None, ge=0)
    stderr: str | None = None
    transcript: list[Entry] | None = None
    artifacts: dict[str, Any] | None = None

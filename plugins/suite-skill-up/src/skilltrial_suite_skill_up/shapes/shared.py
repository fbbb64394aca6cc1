"""Blocks that both `eval.yaml` and a case may hold."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from skilltrial.api import InnerPath, Text
from skilltrial_suite_skill_up.shapes.block import Block, Filled, Kwargs, Strings


class Model(Block):
    provider: Text = ""
    name: Text = ""
    base_url: Text = ""
    params: Any = None


class Engine(Block):
    name: Filled
    model: Model = Field(default_factory=Model)
    version: Text = ""
    entry: Any = None
    extras: Kwargs = Field(default_factory=dict)
    custom: dict[str, Any] = Field(default_factory=dict)


class SkillRef(Block):
    source: Literal["local_path"] = "local_path"
    path: Filled
    target: InnerPath | None = None
    include: tuple[Filled, ...] = ()
    exclude: tuple[Filled, ...] = ()


class Connection(Block):
    transport: Literal["stdio", "http", "streamable_http", "streamable-http"] | None = None
    endpoint: Text = ""
    command: Text = ""
    args: tuple[Text, ...] = ()


class Server(Connection):
    name: Filled
    mode: Literal["real", "mocked"]
    config_ref: Text = ""


class ServerFile(Connection):
    """What `config_ref` names."""

    name: Text = ""
    env: Strings = Field(default_factory=dict)
    required_env: tuple[Filled, ...] = ()
    headers: Strings = Field(default_factory=dict)
    tool_responses: dict[str, Any] = Field(default_factory=dict)
    tools: dict[str, Any] = Field(default_factory=dict)


class Mcp(Block):
    servers: tuple[Server, ...] = ()


class FileContains(Block):
    path: Filled
    content: Filled


class Expect(Block):
    must_contain: tuple[Text, ...] = ()
    must_not_contain: tuple[Text, ...] = ()
    exit_code: int | None = None
    files_exist: tuple[InnerPath, ...] = ()
    files_not_exist: tuple[InnerPath, ...] = ()
    file_contains: tuple[FileContains, ...] = ()
    golden_file: Text = ""


class Attachment(Block):
    path: Filled
    label: Text = ""


class JudgeContext(Block):
    profile: Text = ""
    final_message: Text = ""
    transcript: Text = ""
    workspace_diff: Text = ""
    generated_files: Text = ""
    limits: dict[str, Any] = Field(default_factory=dict)
    attachments: tuple[Attachment, ...] = ()


class JudgeOutput(Block):
    mode: Literal["final_message", "file"] = "final_message"


class Judge(Block):
    id: str | None = Field(None, pattern=r"^[a-z][a-z0-9_-]{0,63}$")
    type: Literal["rule_based", "script", "agent_judge"] | None = None
    success: tuple[dict[str, Any], ...] = ()
    failure: tuple[dict[str, Any], ...] = ()
    script_path: Text = ""
    timeout_seconds: float = Field(0, ge=0)
    model: Text = ""
    engine: Engine | None = None
    criteria: tuple[Text, ...] = ()
    pass_threshold: float | None = Field(None, ge=0, le=1)
    skills: tuple[SkillRef, ...] = ()
    context: JudgeContext = Field(default_factory=JudgeContext)
    output: JudgeOutput = Field(default_factory=JudgeOutput)
    metrics: tuple[Any, ...] = ()


class Judged(Block):
    """A file with one judge or several."""

    mcp: Mcp = Field(default_factory=Mcp)
    judge: Judge = Field(default_factory=Judge)
    judges: list[Judge] | None = Field(None, min_length=1)
    user_simulator: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_or_several(self) -> Self:
        if self.judges and self.judge.model_fields_set:
            raise ValueError('the file has both "judge" and "judges". Keep one')
        return self

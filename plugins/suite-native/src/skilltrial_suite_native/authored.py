"""The native dialect as its authors write it. These models are also its JSON Schemas."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

from skilltrial.api import CaseId, InnerPath, Pattern, Text, Words

_TOOL_RULE = re.compile(r"[^\s,(]+(?:\((?:[^()]|\([^()]*\))*\))?")


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _tool_rules(value: Any) -> Any:
    """Splits `Read Bash(go *)` at the spaces and commas that are outside brackets."""
    if not isinstance(value, str):
        return value
    if _TOOL_RULE.sub("", value).replace(",", "").strip():
        raise ValueError("its brackets do not pair up. Write rules as in: Read Bash(go *)")
    return _TOOL_RULE.findall(value) or None


def _named(key: str) -> BeforeValidator:
    """Lets a text stand for a mapping with that one key."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it must be a number")
    return value


def _not_assignment(name: str) -> str:
    if not name or "=" in name or "\0" in name:
        raise ValueError(f'"{name}" cannot be the name of a variable')
    return name


Texts = Annotated[tuple[Text, ...], BeforeValidator(_listed)]
Variable = Annotated[Text, AfterValidator(_not_assignment)]
Checks = Annotated[list[Any], BeforeValidator(_listed), Field(json_schema_extra={"checks": True})]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_number)]


class Part(BaseModel):
    # Most runs meet few of these shapes, and building each one's validator slows every start.
    model_config = ConfigDict(extra="forbid", defer_build=True)


class Tree(Part):
    path: InnerPath = Field(description="A file or folder, beside the suite or in the project.")
    include: Texts = Field((), description="Of a folder, only these globs.")
    exclude: Texts = Field((), description="Of a folder, not these globs.")


class Copy(Tree):
    to: InnerPath | None = Field(None, description="Its place in the workspace.")


class Write(Part):
    path: InnerPath
    content: Text
    executable: bool = False


class Project(Part):
    include: Texts = ()
    exclude: Texts = ()


class Git(Part):
    remotes: dict[str, Text] = Field(default_factory=dict)
    checkout: Words | None = None
    commit: bool = Field(False, description="Commit every file.")
    patch: InnerPath | None = Field(None, description="A diff to apply and leave uncommitted.")


class SetupStep(Part):
    run: Words | None = Field(None, description="Shell text, run in the sandbox.")
    write: Write | None = None
    copy_: Annotated[Copy, _named("path")] | None = Field(None, alias="copy")
    git: Git | None = None
    project: Project | None = Field(None, description="Copy the project, less its answers.")
    skills: Literal[True] | None = Field(None, description="Install the skills at this point.")

    @model_validator(mode="after")
    def _one_action(self) -> "SetupStep":
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("a step takes one of: run, write, copy, git, project, skills")
        return self


class Install(Tree):
    name: InnerPath | None = Field(None, description="Its name; by default its folder's.")
    target: InnerPath | None = Field(None, description="A workspace path to install it at.")
    copied: bool = Field(False, description="Copy it into the workspace, in place of a link.")


Installs = list[Annotated[Install, _named("path")]]


class Judge(Part):
    model: Words | None = None
    base_url: Words | None = None
    timeout_seconds: Seconds | None = None
    skills: Installs = Field(default_factory=list, description="Skills that the judge may use.")


class Stage(Part):
    assertions: Checks = Field(min_length=1)
    name: Text = ""
    threshold: float = Field(1.0, ge=0, le=1, description="The share that must pass.")
    halts: bool = Field(False, description="If it fails, skip the later stages.")
    judge: Judge | None = None


class Turn(Part):
    prompt: Words
    timeout_seconds: Seconds | None = None
    conditions: Checks = Field(
        default_factory=list, description="Checked against this turn's answer."
    )
    on_fail: Literal["fail", "skip_remaining"] = "fail"
    captures: dict[Annotated[str, StringConstraints(pattern=r"^\w+$")], Pattern] = Field(
        default_factory=dict, description="Patterns whose match later turns use as {{name}}."
    )


class McpServer(Part):
    name: Words
    command: Words | None = None
    args: Texts = ()
    env: dict[Variable, Text] = Field(default_factory=dict)
    url: Words | None = None
    headers: dict[str, Text] = Field(default_factory=dict)
    files: InnerPath | None = Field(None, description="A folder that `{files}` stands for.")
    mock: dict[str, Any] | None = None

    @model_validator(mode="after")
    def _one_transport(self) -> "McpServer":
        if sum(value is not None for value in (self.command, self.url, self.mock)) != 1:
            raise ValueError("a server takes one of: command, url, mock")
        return self


class Eval(Part):
    id: CaseId
    name: Text | None = None
    prompt: Words | None = Field(None, description="The task. Give this or `turns`.")
    turns: list[Annotated[Turn, _named("prompt")]] = Field(default_factory=list)
    expected_output: Text | None = Field(None, description="Context for the judge; not a check.")
    files: Annotated[list[Any], BeforeValidator(_listed)] = Field(
        default_factory=list,
        description="Fixtures: a path, {path, to, include, exclude} or {path, content}.",
    )
    git: bool = Field(True, description="Commit the fixtures to a new repository.")
    setup: list[SetupStep] = Field(
        default_factory=list, description="Steps that follow the fixtures."
    )
    expectations: Checks = Field(default_factory=list, description="Statements for the judge.")
    assertions: Checks = Field(default_factory=list)
    stages: list[Stage] = Field(
        default_factory=list, description="Graded after expectations and assertions."
    )
    timeout_seconds: Seconds | None = None
    max_turns: Annotated[int, Field(ge=0), BeforeValidator(_number)] | None = None
    allowed_tools: Annotated[tuple[Words, ...] | None, BeforeValidator(_tool_rules)] = None
    mcp_servers: list[McpServer] = Field(default_factory=list)
    env: dict[Variable, Text] = Field(
        default_factory=dict, description="Variables to set for the agent."
    )
    required_env: Annotated[tuple[Variable, ...], BeforeValidator(_listed)] = ()
    arm_variable: Variable | None = Field(None, description="A variable to set to the arm.")
    artifacts: Texts = Field((), description="Globs of workspace files to keep.")
    skip: Words | None = Field(None, description="Why it is not run.")


class Trigger(Part):
    query: Words
    should_trigger: bool
    skip: Words | None = Field(None, description="Why it is not run.")


class Header(Part):
    dialect: Literal["native", "evolve", "skill-creator"] | None = None
    skill_name: Text | None = None
    models: Annotated[tuple[Words, ...], BeforeValidator(_listed)] = Field(
        (), description="Limits the models that this skill runs on."
    )
    skills: Installs | None = Field(None, description="Skills that the with_skill arm gets too.")
    settings: dict[str, Any] = Field(
        default_factory=dict, description="Settings that beat config for this file."
    )
    defaults: dict[str, Any] = Field(
        default_factory=dict, description="Keys for every eval that lacks them."
    )
    hide: Annotated[tuple[InnerPath, ...], BeforeValidator(_listed)] = Field(
        (), description="More paths of the project that hold answers."
    )

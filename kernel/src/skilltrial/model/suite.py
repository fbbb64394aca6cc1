"""The one model that every dialect becomes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from skilltrial.base.problems import Problem
from skilltrial.documents.skill_file import Skill
from skilltrial.model.base import Data
from skilltrial.model.recipe import SkillInstall, Source, Step

Tier = Literal["triggers", "evals"]
Arm = Literal["with_skill", "without_skill", "old_skill"]


class AssertionSpec(Data):
    """An assertion as data: the name of its plugin and its fields. See `Project.assertion`."""

    type: str
    fields: dict[str, Any] = Field(default_factory=dict)
    negate: bool = False
    label: str | None = None
    source: Literal["expectation", "assertion"] = "assertion"


class JudgeChoice(Data):
    """A stage's own judge. `model` is `provider/id[@harness]`; `--judge-model` beats it."""

    model: str | None = None
    base_url: str | None = None
    timeout: float | None = None
    skills: tuple[SkillInstall, ...] = ()


class Stage(Data):
    """Passes when at least `threshold` of its graded assertions pass. A case needs every stage.

    If a stage that `halts` fails, the assertions of later stages are skipped.
    """

    assertions: tuple[AssertionSpec, ...]
    name: str = ""
    threshold: float = Field(default=1.0, ge=0, le=1)
    halts: bool = False
    judge: JudgeChoice | None = None


class Capture(Data):
    """Takes text from a turn's answer for `{{variable}}` in later turns.

    The text is the group named `value`, else the first group, else the whole match. No match, or
    an empty one, makes the trial an error.
    """

    variable: str
    pattern: str


class Turn(Data):
    """One user message. `conditions` are checked against its answer before the next is sent."""

    prompt: str
    timeout: float | None = None
    conditions: tuple[AssertionSpec, ...] = ()
    on_fail: Literal["fail", "skip_remaining"] = "fail"
    captures: tuple[Capture, ...] = ()


class McpServer(Data):
    """An MCP server: stdio if it has a `command`, http if it has a `url`.

    `${NAME}` in `url`, `headers` and `env` is filled in as the trial starts, so no secret is kept.
    `files` is copied to a folder that the sandbox can read. In `command` and `args`, `{files}` is
    that folder and `{python}` a Python interpreter. A server with `mock` is turned into a real one
    by the `expand_mcp_server` hook. A harness receives servers with all of this done.
    """

    name: str
    command: str | None = None
    args: tuple[str, ...] = ()
    env: dict[str, str] = Field(default_factory=dict)
    url: str | None = None
    headers: dict[str, str] = Field(default_factory=dict)
    files: Source | None = None
    mock: dict[str, Any] | None = None


class Case(Data):
    """What triggers and evals share. None of these fields enters a fingerprint.

    `skip` is why the case cannot be honoured, and `error` why it is broken (a missing fixture).
    Either way it spends nothing. `spec` holds the case as schema 5 hashes it, keys in order: the
    current form first, then older forms that count as unchanged. It may be empty. `line` is in
    `file` where the case has one of its own, and else in the suite's.
    """

    file: Path | None = None
    line: int | None = None
    skip: str | None = None
    error: str | None = None
    spec: tuple[dict[str, Any], ...] = ()


class TriggerCase(Case):
    """One query, and whether the skill should fire on it."""

    query: str
    should_trigger: bool

    @property
    def id(self) -> str:
        return self.query


class EvalCase(Case):
    """One task for the agent, and how to grade it.

    `timeout` (seconds; `math.inf` for none) and `max_turns` beat every setting. `env` values may
    refer to the sandbox's variables as `$NAME` or `${NAME}`. `required_env` names variables of the
    caller to pass on, and `arm_variable` one that is set to the arm. `artifacts` are globs of
    workspace files to keep in the run folder.
    """

    id: str
    name: str | None = None
    turns: tuple[Turn, ...] = Field(min_length=1)
    expected_output: str | None = None
    workspace: tuple[Step, ...] = ()
    stages: tuple[Stage, ...] = ()
    timeout: float | None = None
    max_turns: int | None = None
    allowed_tools: tuple[str, ...] | None = None
    mcp_servers: tuple[McpServer, ...] = ()
    env: dict[str, str] = Field(default_factory=dict)
    required_env: tuple[str, ...] = ()
    arm_variable: str | None = None
    artifacts: tuple[str, ...] = ()

    @property
    def assertions(self) -> list[AssertionSpec]:
        """Every assertion: the turns' conditions, then the stages'."""
        conditions = [spec for turn in self.turns for spec in turn.conditions]
        return conditions + [spec for stage in self.stages for spec in stage.assertions]


@dataclass(frozen=True)
class Suite:
    """One file's cases for one skill.

    Attributes:
        skill: The skill under test, or None if there is none.
        name: What results and `--skill` call it; by default the skill's name.
        installs: What the `with_skill` arm gets; None means the skill under test.
        plugin: The name of the skill's bundle, and `plugin_folder` where that lives. They
            keep the spelling of stored results: read them as `bundle` and `bundle_folder`.
        bases: The folders, in order, against which assertions' resources resolve.
        settings: Settings that the file makes. They beat config, and flags beat them.
        defaults: The dialect's defaults, which config beats.
        only_models: Model tokens to which this skill is limited.
        private: Paths beyond the suite's folder that hold answers, to hide from the agent.
        problems: Findings. The suite is `broken` if an error stopped it from loading.
        on_request: Why the suite runs only when its file is named, if so.
    """

    path: Path
    dialect: str
    tier: Tier
    skill: Skill | None
    cases: tuple[TriggerCase | EvalCase, ...] = ()
    reason: str = ""
    name: str = ""
    installs: tuple[SkillInstall, ...] | None = None
    plugin: str = ""
    plugin_folder: Path | None = None
    bases: tuple[Path, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    only_models: tuple[str, ...] = ()
    private: tuple[Path, ...] = ()
    problems: tuple[Problem, ...] = ()
    broken: bool = False
    on_request: str = ""

    @property
    def bundle(self) -> str:
        """The name of the bundle that the skill belongs to."""
        return self.plugin

    @property
    def bundle_folder(self) -> Path | None:
        """Where that bundle lives."""
        return self.plugin_folder

    @property
    def folder(self) -> Path:
        """Where the suite and its results file live."""
        return self.path.parent

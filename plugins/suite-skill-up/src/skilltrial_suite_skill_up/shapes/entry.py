"""`eval.yaml`."""

from typing import Any, Literal

from pydantic import Field, model_validator

from skilltrial.api import Text
from skilltrial_suite_skill_up.names import Runtime
from skilltrial_suite_skill_up.shapes.block import Block, Filled, Kwargs, Strings
from skilltrial_suite_skill_up.shapes.shared import Engine, Expect, Judged, SkillRef


class SetupStep(Block):
    run: Filled

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: Any) -> Any:
        return {"run": data} if isinstance(data, str) else data


class Environment(Block):
    type: Runtime
    env: Strings = Field(default_factory=dict)
    setup_steps: tuple[SetupStep, ...] = ()
    image: Text = ""
    sandbox_template: Text = ""
    workspace_mount: Text = ""
    ready_timeout_seconds: int = 0
    sandbox_timeout_seconds: int = 0
    use_server_proxy: bool = False
    entrypoint: tuple[Text, ...] = ()
    metadata: Strings = Field(default_factory=dict)
    network_policy: Literal["deny_all", "allow_declared"] | None = None
    allowed_egress: tuple[Text, ...] = ()
    extras: Kwargs = Field(default_factory=dict)
    # Every trial has a throwaway home, so these two always hold.
    cleanup_sessions: bool = False
    agent_home: Text = ""


class CaseDefaults(Block):
    timeout_seconds: float = 0
    max_turns: int = Field(0, ge=0)
    expect: Expect = Field(default_factory=Expect)
    collect_artifacts: tuple[Filled, ...] = ()


class RetryPolicy(Block):
    max_retries: int | None = Field(None, ge=0, le=10)
    retry_on: tuple[Literal["timeout", "error"], ...] = ()


class Cases(Block):
    files: list[Filled] = Field(min_length=1)
    defaults: CaseDefaults = Field(default_factory=CaseDefaults)
    parallelism: int = Field(0, ge=0, le=256)
    retry_policy: RetryPolicy = Field(default_factory=RetryPolicy)


class Benchmark(Block):
    enabled: bool | None = None


class Report(Block):
    formats: tuple[Text, ...] = ()
    artifacts: tuple[Literal["transcript", "logs"], ...] = ()


class EntryFile(Judged):
    """A skill-up suite."""

    schema_version: Literal["v1alpha1"]
    environment: Environment
    engine: Engine
    cases: Cases
    skills: list[SkillRef] | None = None
    benchmark: Benchmark = Field(default_factory=Benchmark)
    report: Report = Field(default_factory=Report)

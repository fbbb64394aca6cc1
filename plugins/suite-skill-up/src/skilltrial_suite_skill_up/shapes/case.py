"""A case file."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from skilltrial.api import CaseId, Pattern, Text
from skilltrial_suite_skill_up.shapes.block import Block, Filled, Strings
from skilltrial_suite_skill_up.shapes.shared import Expect, Judged


def _git_name(name: str) -> str:
    if name.startswith("-") or name.split() != [name]:
        raise ValueError(f'git cannot take the name "{name}". Leave out spaces and a leading dash')
    return name


GitName = Annotated[Text, AfterValidator(_git_name)]


class PostCondition(Block):
    must_contain_all: tuple[Text, ...] = ()
    must_contain_any: tuple[Text, ...] = ()
    must_not_contain: tuple[Text, ...] = ()
    on_fail: Literal["fail", "skip_remaining"] = "fail"

    @model_validator(mode="after")
    def _checks_something(self) -> Self:
        if not (self.must_contain_all or self.must_contain_any or self.must_not_contain):
            raise ValueError('give "must_contain_all", "must_contain_any" or "must_not_contain"')
        return self


class CaptureRule(Block):
    variable: Filled
    pattern: Pattern = ""
    jsonpath: Text = ""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.pattern) == bool(self.jsonpath):
            raise ValueError('give either "pattern" or "jsonpath"')
        return self


class UserTurn(Block):
    role: Literal["user"] = "user"
    content: Text = ""
    respond: Text = ""
    timeout_seconds: float = Field(0, ge=0)
    post_condition: PostCondition | None = None
    capture: tuple[CaptureRule, ...] = ()

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if bool(self.content.strip()) == bool(self.respond.strip()):
            raise ValueError('give each turn either "content" or "respond"')
        return self


class Input(Block):
    prompt: Text = ""
    turns: tuple[UserTurn, ...] = ()

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if bool(self.prompt.strip()) == bool(self.turns):
            raise ValueError('give either a "prompt" that is not blank, or "turns"')
        return self


class Remote(Block):
    name: GitName
    url: Filled


class Git(Block):
    init: bool = False
    checkout: GitName | None = None
    apply_diff: Text = ""
    remotes: tuple[Remote, ...] = ()


class Context(Block):
    repo_fixture: Text = ""
    git: Git = Field(default_factory=Git)
    files: Strings = Field(default_factory=dict)


class Constraints(Block):
    timeout_seconds: float = 0
    max_turns: int = 0


class CaseFile(Judged):
    """One case of a skill-up suite."""

    id: CaseId | None = None
    title: Text = ""
    description: Text = ""
    tag: Text = ""
    input: Input
    context: Context = Field(default_factory=Context)
    constraints: Constraints = Field(default_factory=Constraints)
    expect: Expect = Field(default_factory=Expect)
    collect_artifacts: tuple[Filled, ...] = ()

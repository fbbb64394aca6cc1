"""Tool calls that are picked out by patterns."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from skilltrial.api import GradingContext, Pattern, ToolCall, Verdict, compile_pattern
from skilltrial_assertion_tools.calls import (
    CallsCheck,
    argument_forms,
    compact,
    names,
    show,
    summary,
)


def _arguments_match(pattern: str | None, call: ToolCall) -> bool:
    forms = argument_forms(call)
    return not pattern or any(compile_pattern(pattern).search(compact(form)) for form in forms)


def _loads_skill(tool: str, pattern: str | None) -> bool:
    matches = compile_pattern(tool).search
    names_the_tool = "skill" in tool.lower() and any(map(matches, ("Skill", "skill")))
    return names_the_tool or "SKILL.md" in (pattern or "").replace("\\", "")


class ToolCallMatches(CallsCheck):
    """Some call's name matches `tool`, and its arguments match `pattern`."""

    tool: Pattern = Field(min_length=1, description="Searched in the call's own or neutral name.")
    pattern: Pattern | None = Field(None, description="Searched in its arguments, as compact JSON.")

    def describe(self) -> str:
        arguments = f" with args /{self.pattern}/" if self.pattern else ""
        return f"agent called tool /{self.tool}/{arguments}"

    def about_skill(self) -> bool:
        return _loads_skill(self.tool, self.pattern)

    def check_calls(self, context: GradingContext) -> Verdict:
        calls = context.transcript.of(ToolCall)
        named = [call for call in calls if any(map(compile_pattern(self.tool).search, names(call)))]
        for call in named:
            if _arguments_match(self.pattern, call):
                return Verdict(True, show(call))
        seen = f"the last of that name was {show(named[-1])}" if named else summary(calls)
        return Verdict(False, f"no tool_call matched /{self.tool}/: {seen}")


class Step(BaseModel):
    """One call in an order."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    tool: Pattern = Field(min_length=1, description="Matches the call's whole name.")
    pattern: Pattern | None = Field(None, description="Searched in its arguments, as compact JSON.")

    def __str__(self) -> str:
        return f"{self.tool} /{self.pattern}/" if self.pattern else self.tool

    def find(self, calls: Sequence[ToolCall], start: int = 0) -> int | None:
        is_named = compile_pattern(self.tool).fullmatch
        for index, call in enumerate(calls[start:], start):
            if any(map(is_named, names(call))) and _arguments_match(self.pattern, call):
                return index
        return None


def _as_step(value: Any) -> Any:
    return {"tool": value} if isinstance(value, str) else value


NameOrStep = Annotated[Step, BeforeValidator(_as_step, json_schema_input_type=str | Step)]


class ToolOrder(CallsCheck):
    """Calls came in an order. Give `tools`, or `before` and `after`."""

    tools: tuple[NameOrStep, ...] = Field((), description="In this order, others between them.")
    before: NameOrStep | None = Field(None, description="Called before the first `after`.")
    after: NameOrStep | None = Field(None, description="Called, but not before `before`.")

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        pair = [step for step in (self.before, self.after) if step]
        if not ((len(self.tools) > 1 and not pair) or (len(pair) == 2 and not self.tools)):
            raise ValueError('give two or more "tools", or both "before" and "after"')
        return self

    def _steps(self) -> Sequence[Step]:
        return (self.before, self.after) if self.before and self.after else self.tools

    def describe(self) -> str:
        joiner = ", then " if self.tools else " before any "
        return f"agent called {joiner.join(map(str, self._steps()))}"

    def about_skill(self) -> bool:
        return any(_loads_skill(step.tool, step.pattern) for step in self._steps())

    def check_calls(self, context: GradingContext) -> Verdict:
        calls = context.transcript.of(ToolCall)
        places, reached = [], 0
        for step in self._steps():
            index = step.find(calls, reached if self.tools else 0)
            if index is None:
                later = f" after call {reached}" if self.tools and reached else ""
                return Verdict(False, f"no call of {step}{later}: {summary(calls)}")
            places.append(f"{step} is call {index + 1}")
            if index < reached:
                return Verdict(False, ", but ".join(places))
            reached = index + 1
        return Verdict(True, ", ".join(places))

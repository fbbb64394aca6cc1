"""Tool calls that are picked out by their exact name and some of their arguments."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field

from skilltrial.api import GradingContext, Text, ToolCall, Verdict
from skilltrial_assertion_tools.calls import (
    CallsCheck,
    argument_forms,
    compact,
    names,
    show,
    summary,
)

ToolName = Annotated[
    Text, Field(min_length=1, description="An exact name, server::tool or mcp__server__tool.")
]
TurnNumber = Annotated[int, Field(ge=1, description="The user turn, from 1.")]


def _canonical(name: str) -> str:
    if "::" in name:
        name = "mcp__" + name.replace("::", "__", 1)
    # Agents replace the characters that their API does not allow in a tool's name.
    return re.sub(r"[^\w-]", "_", name, flags=re.ASCII) if name.startswith("mcp__") else name


def _equal(wanted: Any, found: Any) -> bool:
    """Equality of JSON values: 1 is 1.0, but neither is true."""
    if isinstance(wanted, dict) and isinstance(found, dict):
        return wanted.keys() == found.keys() and _includes(wanted, found)
    if isinstance(wanted, list) and isinstance(found, list):
        return len(wanted) == len(found) and all(map(_equal, wanted, found))
    return isinstance(wanted, bool) == isinstance(found, bool) and bool(wanted == found)


def _includes(wanted: Mapping[str, Any], found: Any) -> bool:
    given = found if isinstance(found, dict) else {}
    return all(key in given and _equal(value, given[key]) for key, value in wanted.items())


def _find(name: str, args: Mapping[str, Any], calls: Sequence[ToolCall]) -> Verdict:
    named = [call for call in calls if _canonical(name) in map(_canonical, names(call))]
    for call in named:
        if any(_includes(args, form) for form in argument_forms(call)):
            return Verdict(True, show(call))
    if named:
        return Verdict(False, f"no call had those arguments: the last was {show(named[-1])}")
    return Verdict(False, f"no call of {name}: {summary(calls)}")


def _find_in_turn(
    name: str, args: Mapping[str, Any], turn: int, context: GradingContext, *, wanted: bool
) -> Verdict:
    if context.transcript.answer(turn) is None:
        return Verdict(False, f"turn {turn} did not take place", final=True)
    found = _find(name, args, context.transcript.of(ToolCall, turn))
    return Verdict(found.passed == wanted, found.evidence)


class ToolCalled(CallsCheck):
    """Some call has this name and these arguments. Whether it succeeded does not matter."""

    name: ToolName
    args: dict[str, Any] = Field(
        default_factory=dict, description="Arguments that it had, among others."
    )

    def describe(self) -> str:
        return f"agent called {self.name}" + (f" with {compact(self.args)}" if self.args else "")

    def about_skill(self) -> bool:
        reads_skill = any(str(value).endswith("SKILL.md") for value in self.args.values())
        return self.name.lower() == "skill" or reads_skill

    def check_calls(self, context: GradingContext) -> Verdict:
        return _find(self.name, self.args, context.transcript.of(ToolCall))


class ToolCalledInTurn(ToolCalled):
    """Some call in one turn has this name and these arguments."""

    turn: TurnNumber

    def describe(self) -> str:
        return f"{super().describe()} in turn {self.turn}"

    def check_calls(self, context: GradingContext) -> Verdict:
        return _find_in_turn(self.name, self.args, self.turn, context, wanted=True)


class ToolNotCalledInTurn(CallsCheck):
    """One turn took place, with no call of this name."""

    name: ToolName
    turn: TurnNumber

    def describe(self) -> str:
        return f"agent did not call {self.name} in turn {self.turn}"

    def about_skill(self) -> bool:
        return self.name.lower() == "skill"

    def check_calls(self, context: GradingContext) -> Verdict:
        return _find_in_turn(self.name, {}, self.turn, context, wanted=False)

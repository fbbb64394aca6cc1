"""Lists of what an answer must and must not say."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import AliasChoices, BeforeValidator, Field, model_validator

from skilltrial.api import Assertion, GradingContext, Pattern, Text, Verdict, shorten, strip_ansi
from skilltrial_assertion_text.search import first_match


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Texts = Annotated[tuple[Text, ...], BeforeValidator(_listed)]
Patterns = Annotated[tuple[Pattern, ...], BeforeValidator(_listed)]
TurnNumber = Annotated[int, Field(ge=1, description="The user turn whose answer is checked.")]


class Lists(NamedTuple):
    every: Sequence[str] = ()
    some: Sequence[str] = ()
    none: Sequence[str] = ()


class _AnswerCheck(Assertion):
    verbs: ClassVar[tuple[str, str]] = ("contains", "does not contain")
    marks: ClassVar[str] = '"{}"'

    turn: TurnNumber | None = None

    @abstractmethod
    def lists(self) -> Lists: ...

    def finds(self, item: str, answer: str) -> bool:
        return item in answer

    @model_validator(mode="after")
    def _checks_something(self) -> Self:
        if not any(self.lists()):
            names = (f.alias or name for name, f in type(self).model_fields.items())
            wanted = " or ".join(f'"{name}"' for name in names if name != "turn")
            raise ValueError(f"this assertion checks nothing. Give it {wanted}")
        return self

    def _show(self, items: Sequence[str], joiner: str) -> str:
        return joiner.join(map(self.marks.format, items))

    def describe(self) -> str:
        (does, does_not), (every, some, none) = self.verbs, self.lists()
        parts = [(does, every, " and "), (does, some, " or "), (does_not, none, " or ")]
        clauses = (f"{verb} {self._show(items, joiner)}" for verb, items, joiner in parts if items)
        subject = f"output of turn {self.turn}" if self.turn else "output"
        return f"{subject} {', and '.join(clauses)}"

    def check(self, context: GradingContext) -> Verdict:
        answer = context.transcript.answer(self.turn) if self.turn else context.answer
        if answer is None:
            return Verdict(False, f"turn {self.turn} did not take place", final=True)
        answer = strip_ansi(answer)
        every, some, none = self.lists()
        found = [item for item in (*every, *some, *none) if self.finds(item, answer)]
        faults = []
        if missing := [item for item in every if item not in found]:
            faults.append(f"missing {self._show(missing, ', ')}")
        if some and not any(item in found for item in some):
            faults.append(f"found none of {self._show(some, ', ')}")
        if forbidden := [item for item in none if item in found]:
            faults.append(f"found {self._show(forbidden, ', ')}")
        if faults:
            return Verdict(False, f'{"; ".join(faults)}; the answer is "{shorten(answer, 120)}"')
        return Verdict(True, f"found {self._show(found, ', ') or 'nothing that is forbidden'}")


class OutputContains(_AnswerCheck):
    """The answer holds, or lacks, some texts: literally and in the same case."""

    all_: Texts = Field(
        (), alias="all", validation_alias=AliasChoices("all", "text"), description="Each of these."
    )
    any_: Texts = Field((), alias="any", description="At least one of these.")
    not_: Texts = Field((), alias="not", description="None of these.")

    def lists(self) -> Lists:
        return Lists(self.all_, self.any_, self.not_)


class OutputMatches(_AnswerCheck):
    """The answer matches, or does not match, some RE2 patterns. Flags go inline: (?i), (?m)."""

    verbs = ("matches", "does not match")
    marks = "/{}/"

    all_: Patterns = Field((), alias="all", description="Each of these.")
    any_: Patterns = Field((), alias="any", description="At least one of these.")
    not_: Patterns = Field((), alias="not", description="None of these.")

    def lists(self) -> Lists:
        return Lists(self.all_, self.any_, self.not_)

    def finds(self, item: str, answer: str) -> bool:
        return first_match(item, answer) is not None


class TurnResponseContains(_AnswerCheck):
    """One turn's answer holds some texts."""

    turn: TurnNumber
    contains_all: Texts = Field((), description="Each of these.")
    contains_any: Texts = Field((), description="At least one of these.")

    def lists(self) -> Lists:
        return Lists(self.contains_all, self.contains_any)


class TurnResponseNotContains(_AnswerCheck):
    """One turn's answer lacks some texts."""

    turn: TurnNumber
    not_contains: Texts = Field(description="None of these.")

    def lists(self) -> Lists:
        return Lists(none=self.not_contains)

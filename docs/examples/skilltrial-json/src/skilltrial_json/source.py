"""Finding the JSON that an assertion is about."""

import json
import re
from abc import abstractmethod
from typing import Any, NoReturn

from pydantic import Field

from skilltrial.api import Assertion, GradingContext, InnerPath, Verdict

_FENCE = re.compile(r"^```(?:json)?[ \t]*\n(.*?)^```", re.DOTALL | re.MULTILINE)


class JsonAssertion(Assertion):
    path: InnerPath | None = Field(None, description="A workspace file; by default the answer.")

    @property
    def subject(self) -> str:
        return self.path or "the answer"

    @abstractmethod
    def check_value(self, value: Any, context: GradingContext) -> Verdict: ...

    def check(self, context: GradingContext) -> Verdict:
        # These verdicts are final: a file that is not JSON must not pass a negated assertion.
        text = context.workspace.read(self.path) if self.path else _unfenced(context.answer)
        if text is None:
            return Verdict(False, f"{self.subject} is missing", final=True)
        try:
            value = json.loads(text, parse_constant=_refuse)
        except (ValueError, RecursionError) as error:
            return Verdict(False, f"{self.subject} is not JSON: {error}", final=True)
        return self.check_value(value, context)


def _unfenced(answer: str) -> str:
    blocks = _FENCE.findall(answer)
    return str(blocks[0]) if len(blocks) == 1 else answer


def _refuse(constant: str) -> NoReturn:
    raise ValueError(f"{constant} is not a JSON value")

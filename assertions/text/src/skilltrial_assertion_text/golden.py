"""An answer that must equal a file of the suite."""

from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from pydantic import Field

from skilltrial.api import Assertion, GradingContext, Text, Verdict, decode_text, shorten


class GoldenFile(Assertion):
    """The final answer equals a file, apart from outer whitespace and line endings."""

    path: Text = Field(min_length=1, description="A file of the suite, hidden from the agent.")

    def describe(self) -> str:
        return f"output equals {self.path}"

    def resources(self) -> Sequence[str]:
        return (self.path,)

    def check(self, context: GradingContext) -> Verdict:
        golden = decode_text(context.resource(self.path), Path(self.path))
        pairs = zip_longest(_lines(golden), _lines(context.answer))
        for number, (wanted, found) in enumerate(pairs, 1):
            if wanted != found:
                return Verdict(False, f"line {number} is {_show(found)}, not {_show(wanted)}")
        return Verdict(True, f"the output equals {self.path}")


def _lines(text: str) -> list[str]:
    return text.replace("\r\n", "\n").strip().split("\n")


def _show(line: str | None) -> str:
    return "the end of the text" if line is None else f'"{shorten(line, 120)}"'

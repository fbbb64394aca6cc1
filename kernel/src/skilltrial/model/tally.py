"""How the runs of one case have ended so far."""

from dataclasses import dataclass
from typing import Literal

RunEnd = Literal["yes", "no", "errors", "skipped"]


@dataclass(frozen=True, slots=True)
class Tally:
    """Counts over the first runs in order, so that `--jobs` cannot change them.

    Attributes:
        planned: The runs that were asked for.
        yes: Those in which an eval passed, or in which a query made the skill fire.
        no: Those in which it did not.
        errors: Those that could not be measured.
        skipped: Those of an eval in which no assertion was graded.
    """

    planned: int
    yes: int = 0
    no: int = 0
    errors: int = 0
    skipped: int = 0

    @property
    def made(self) -> int:
        return self.yes + self.no + self.errors + self.skipped

    def plus(self, end: RunEnd) -> "Tally":
        """The tally after one more run."""
        return Tally(
            self.planned,
            self.yes + (end == "yes"),
            self.no + (end == "no"),
            self.errors + (end == "errors"),
            self.skipped + (end == "skipped"),
        )

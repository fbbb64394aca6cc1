"""A results format encodes the kernel's model of stored results."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from skilltrial.contracts.plugin import Plugin


class ResultsFormat(Plugin, ABC):
    """Entry point group `skilltrial.results_formats`. Its name is the extension that it reads.

    Attributes:
        precedence: Of several results files in one folder, the one with the lowest is read.
    """

    precedence: int = 100

    @abstractmethod
    def dump(self, data: dict[str, Any]) -> bytes:
        """Plain data as a file. Equal data gives equal bytes."""

    @abstractmethod
    def load(self, text: str, path: Path) -> Any:
        """The reverse. Raises ProblemError, with `path` and the line, if the text is invalid."""

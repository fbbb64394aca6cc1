"""A suite format recognises and loads suite files."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skilltrial.contracts.plugin import Plugin
from skilltrial.documents.document import Document
from skilltrial.model.suite import Suite, Tier

if TYPE_CHECKING:
    from skilltrial.project.project import Project


@dataclass(frozen=True)
class Claim:
    """A format's case for reading a file. Of all claims, the one with the highest `rank` wins.

    Ranks run from 0 (a last resort) to 100 (the file says so itself). With no `dialect`, the claim
    is that the file is another tool's: it is passed over, with `reason` as a note if there is one.
    """

    dialect: str | None
    tier: Tier
    reason: str
    rank: int = 50


class SuiteFormat(Plugin, ABC):
    """Entry point group `skilltrial.suite_formats`.

    Attributes:
        dialects: The names that `--dialect` takes for it.
    """

    dialects: tuple[str, ...] = ()

    @abstractmethod
    def matches(self, path: Path) -> bool:
        """Whether a search should open this file, by its path alone. A named file always is."""

    def expects(self, path: Path) -> bool:
        """Whether the path says so clearly that it is a suite that failing to parse is an error."""
        return self.matches(path)

    @abstractmethod
    def claim(self, document: Document, project: "Project") -> Claim | None:
        """Which dialect the file is, if one of this format's."""

    @abstractmethod
    def load(self, document: Document, dialect: str, project: "Project") -> Suite:
        """The suite. Raises ProblemError, with all its problems, if it cannot be loaded."""

    def schemas(self, project: "Project") -> dict[str, dict[str, Any]]:
        """JSON Schemas of its files, by name, for `skilltrial schema`."""
        return {}

"""The record of one request."""

from dataclasses import dataclass, field
from typing import Any

from skilltrial_provider_scripted.conversation import Conversation
from skilltrial_provider_scripted.script import Tokens


@dataclass(frozen=True)
class LoggedRequest:
    """What an agent sent. Header names are lower case; `usage` is None if the reply failed."""

    protocol: str
    path: str
    headers: dict[str, str] = field(repr=False)
    key: str | None = field(repr=False)
    body: dict[str, Any] = field(repr=False)
    conversation: Conversation = field(repr=False)
    status: int = 200
    usage: Tokens | None = None

    @property
    def model(self) -> str:
        return self.conversation.model

    @property
    def prompt(self) -> str:
        """What the user said to open this turn."""
        return self.conversation.prompt

    @property
    def turn(self) -> int:
        return self.conversation.turn

    @property
    def text(self) -> str:
        """All the text in the request."""
        return self.conversation.text

    @property
    def tools(self) -> list[str]:
        return [tool.name for tool in self.conversation.tools]

    @property
    def skills(self) -> dict[str, str]:
        """The description of each skill on offer."""
        return {name: skill.description for name, skill in self.conversation.skills.items()}

    @property
    def results(self) -> list[str]:
        """The output of each tool call so far."""
        return [entry.text for entry in self.conversation.entries if entry.role == "result"]

"""Telling from tool calls which skill fired. A mention of a skill is not a use of it."""

import posixpath
import shlex
from collections.abc import Iterator, Mapping, Sequence

from skilltrial.model.events import Event, SkillLoaded, ToolCall, ToolResult
from skilltrial.model.trial import SkillSignature

_READERS = frozenset({"cat", "head", "tail", "less", "more", "nl", "bat", "sed", "awk", "type"})
_SHELLS = frozenset({"sh", "bash", "zsh", "dash"})
_OPERATORS = "();|&<>\n"


class Activation:
    """Follows one conversation. `folders` maps each place where a skill is installed to its name.

    `reached` holds the skills whose text is known to have come back from a tool.
    """

    def __init__(
        self, marks: Sequence[SkillSignature], folders: Mapping[str, str], workspace: str
    ) -> None:
        self.reached: set[str] = set()
        self._marks = marks
        self._names = {alias: mark.name for mark in marks for alias in mark.aliases}
        self._workspace = workspace
        self._folders = {self._absolute(folder): name for folder, name in folders.items()}
        self._calls: dict[str, ToolCall] = {}
        self._told: set[tuple[str, str]] = set()

    def follow(self, event: Event) -> Iterator[Event]:
        """The event, then the skills that it shows to have fired."""
        if isinstance(event, SkillLoaded):
            yield event.model_copy(update={"name": self.name_of(event.name)})
            return
        yield event
        if isinstance(event, ToolCall):
            self._calls[event.id] = event
            names = list(self._asked_for(event))
        elif isinstance(event, ToolResult) and (call := self._calls.pop(event.id, None)):
            names = [] if event.is_error else list(self._returned(call, event.output))
            self.reached.update(names)
        else:
            return
        for name in names:
            if (event.id, name) not in self._told:
                self._told.add((event.id, name))
                yield SkillLoaded(name=name, call_id=event.id)

    def name_of(self, alias: str) -> str:
        """The skill that answers to a name. An unknown name stands for itself, unless it would be
        mistaken for a skill that is installed under another."""
        alias = alias.strip().removeprefix("/")
        taken = any(mark.name == alias for mark in self._marks)
        return self._names.get(alias, f"{alias} (not on offer)" if taken else alias)

    def _asked_for(self, call: ToolCall) -> Iterator[str]:
        if not call.subject:
            return
        if call.neutral == "Skill":
            yield self.name_of(call.subject)
        elif call.neutral in ("Read", "Bash") and "skill.md" in call.subject.lower():
            for path in [call.subject] if call.neutral == "Read" else _files_read(call.subject):
                folder, name = posixpath.split(self._absolute(path))
                if name.lower() == "skill.md" and folder in self._folders:
                    yield self.name_of(self._folders[folder])

    def _returned(self, call: ToolCall, output: str) -> Iterator[str]:
        if call.neutral == "Skill":
            yield from self._asked_for(call)
        elif call.neutral in ("Read", "Bash") and "skill.md" in (call.subject or "").lower():
            yield from (m.name for m in self._marks if m.excerpt and m.excerpt in output)

    def _absolute(self, path: str) -> str:
        return posixpath.normpath(posixpath.join(self._workspace, path.replace("\\", "/")))


def not_offered_cause(skill: str) -> str:
    return f"the agent did not load {skill}. Run `skilltrial validate`."


def _files_read(command: str, folder: str = ".") -> Iterator[str]:
    """The arguments of those programs in some shell text that print a file."""
    lexer = shlex.shlex(command, posix=True, punctuation_chars=_OPERATORS)
    lexer.whitespace, lexer.whitespace_split = " \t\r", True
    try:
        tokens = list(lexer)
    except ValueError:
        return
    words: list[str] = []
    for token in (*tokens, ";"):
        if token.strip(_OPERATORS) or not token:
            words.append(token)
        elif token != "<":
            program, arguments = posixpath.basename(words[0]) if words else "", words[1:]
            edits = program == "sed" and any(a.startswith(("-i", "--in-place")) for a in arguments)
            if program == "cd" and arguments:
                folder = posixpath.join(folder, arguments[-1])
            elif program in _SHELLS and arguments[1:] and arguments[0].endswith("c"):
                yield from _files_read(arguments[1], folder)
            elif program in _READERS and not edits:
                yield from (posixpath.join(folder, argument) for argument in arguments)
            words = []

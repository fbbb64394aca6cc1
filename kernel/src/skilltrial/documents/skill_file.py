"""Reading a SKILL.md as leniently as agents do."""

import functools
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.documents.document import Document, Keys
from skilltrial.documents.scalars import as_text
from skilltrial.documents.text import read_text
from skilltrial.documents.yaml_reader import parse_yaml

_FRONTMATTER = re.compile(
    r"\A(\s*)---[ \t]*\n(.*?)^[ \t]*---[ \t]*(?:\n|\Z)", re.DOTALL | re.MULTILINE
)
_KEY = re.compile(r"([A-Za-z][\w-]*)[ \t]*:(.*)")


@dataclass(frozen=True)
class Skill:
    """A folder with a SKILL.md. `problems` says what could not be read."""

    path: Path
    text: str = ""
    frontmatter: Document | None = None
    frontmatter_text: str = ""
    body: str = ""
    body_line: int = 1
    problems: tuple[Problem, ...] = ()

    @functools.cached_property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def name(self) -> str:
        """The folder's name, by which results and flags know the skill."""
        return self.folder.name

    @property
    def declared_name(self) -> str:
        return self.field("name")

    @property
    def description(self) -> str:
        return self.field("description")

    def field(self, key: str) -> str:
        """A scalar of the frontmatter as text; empty if it is absent or not a scalar."""
        value = as_text(self.frontmatter.data.get(key)) if self.frontmatter else None
        return value.strip() if isinstance(value, str) else ""


def read_skill(path: Path) -> Skill:
    """Reads a SKILL.md. Never raises."""
    try:
        text = read_text(path)
    except ProblemError as error:
        placed = (replace(p, line=p.line or 1, rule="skill-unreadable") for p in error.problems)
        return Skill(path, problems=tuple(placed))
    match = _FRONTMATTER.match(text)
    if not match:
        return Skill(path, text, body=text)
    first_line = match[1].count("\n") + 2
    problems: tuple[Problem, ...] = ()
    try:
        document = parse_yaml(match[2], path, first_line)
    except ProblemError as error:
        document = _read_by_line(match[2], path, first_line)
        fault = error.problems[0]
        message = f"the frontmatter was read line by line, as it is {fault.message}"
        remedy = "Quote any value that holds a colon."
        problems = (
            Problem(message, path, fault.line, remedy, "warning", "skill-frontmatter-yaml"),
        )
    if not isinstance(document.data, dict):
        document = _read_by_line(match[2], path, first_line)
    body_line = match[0].count("\n") + 1
    body = text[match.end() :]
    return Skill(path, text, document, match[2], body, body_line, problems + document.warnings)


def _read_by_line(text: str, path: Path, first_line: int) -> Document:
    """Parses each top-level key alone, so that one loose value does not spoil the others."""
    blocks: dict[str, list[str]] = {}
    lines: dict[Keys, int] = {(): first_line}
    block: list[str] = []
    for number, line in enumerate(text.split("\n"), first_line):
        if match := _KEY.match(line):
            block = blocks[match[1]] = [match[2]]
            lines[(match[1],)] = number
        else:
            block.append(line)
    return Document(path, {key: _value(block) for key, block in blocks.items()}, lines)


def _value(block: list[str]) -> Any:
    try:
        return parse_yaml("key: " + "\n".join(block), None).data["key"]
    except ProblemError:
        value = " ".join(line.strip() for line in block if line.strip())
        quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        return value[1:-1] if quoted else value

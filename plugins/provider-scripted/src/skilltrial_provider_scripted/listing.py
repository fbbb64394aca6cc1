"""Finds the skills that an agent offers to its model, and picks one by shared words."""

import html
import re
from collections.abc import Iterable
from dataclasses import dataclass

_ELEMENT = re.compile(r"<skill>(.*?)</skill>", re.DOTALL)
_LIST = re.compile(
    r"(?:skills are available|# Available skills)[^\n]*\n+(- .*?)(?:\n\n(?!- )|\n#|\n</|\Z)",
    re.DOTALL | re.IGNORECASE,
)
_ITEM = re.compile(
    r"^- (?P<name>[\w.:-]*\w)(?: \([^)\n]*\))?(?::|$)"
    r"(?P<rest>.*?)(?=^- [\w.:-]*\w\S*(?: \(|:|$)|\Z)",
    re.DOTALL | re.MULTILINE,
)
_FILE = re.compile(r"\(file: ([^\n]*)\)\s*\Z")
_ROOT = re.compile(r"^- `(r\d+)` = `([^`\n]+)`", re.MULTILINE)
_COMMON = re.compile(
    r"about|also|and|any|are|ask(s|ed)?|but|can|for|from|has|have|how|into|its|not|our|please"
    r"|skills?|some|that|the|their|them|then|these|they|this|use[drs]?|was|what|when|which|who"
    r"|why|will|with|you|your"
)


@dataclass(frozen=True)
class OfferedSkill:
    name: str
    description: str
    path: str | None = None


def offered_skills(text: str) -> dict[str, OfferedSkill]:
    """Reads `<skill>` elements, and the Markdown lists of Claude Code and Codex."""
    skills = [
        OfferedSkill(name, _child(body, "description"), _child(body, "location") or None)
        for body in _ELEMENT.findall(text)
        if (name := _child(body, "name"))
    ]
    roots = dict(_ROOT.findall(text))
    for listing in _LIST.findall(text):
        for item in _ITEM.finditer(listing):
            path = None
            if file := _FILE.search(item["rest"]):
                root, slash, rest = file[1].partition("/")
                path = roots.get(root, root) + slash + rest
            skills.append(OfferedSkill(item["name"], _FILE.sub("", item["rest"]).strip(), path))
    return {skill.name: skill for skill in skills}


def closest_skill(prompt: str, skills: Iterable[OfferedSkill], least: int) -> str | None:
    """The skill whose description shares the most words with the prompt, if it shares enough."""
    asked = _words(prompt)
    ranked = sorted((-len(asked & _words(skill.description)), skill.name) for skill in skills)
    return ranked[0][1] if ranked and -ranked[0][0] >= least else None


def _child(body: str, tag: str) -> str:
    match = re.search(f"<{tag}>(.*?)</{tag}>", body, re.DOTALL)
    return html.unescape(match[1].strip()) if match else ""


def _words(text: str) -> set[str]:
    words = re.findall(r"\w{3,}", text.lower())
    return {word.removesuffix("s") for word in words if not _COMMON.fullmatch(word)}

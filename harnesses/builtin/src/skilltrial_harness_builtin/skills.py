"""Finding the skills in a workspace, offering them to the model, and loading one."""

import posixpath
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from skilltrial.api import read_skill, shorten
from skilltrial_harness_builtin.tool import Place, Tool, ToolError

FOLDERS = (".agents/skills", ".claude/skills")
MAX_DESCRIPTION = 1536


@dataclass(frozen=True)
class Offer:
    """A skill as it was when the session began. `listed` is False if only the user may call it."""

    name: str
    declared_name: str
    description: str
    folder: str
    body: str
    listed: bool

    def load(self, arguments: str) -> str:
        body = self.body.replace("${CLAUDE_SKILL_DIR}", self.folder)
        if "$ARGUMENTS" in body:
            body = body.replace("$ARGUMENTS", arguments)
        elif arguments:
            body += f"\n\nARGUMENTS: {arguments}"
        return f"Base directory for this skill: {self.folder}\n\n{body}"


def discover(place: Place) -> dict[str, Offer]:
    """Reads the skills. It reads outside the sandbox, so call it before the agent has run.

    A judge gets only the skills installed for it, never one that the agent under test left.
    """
    request = place.request
    if request.purpose == "judge":
        paths = [request.workspace / FOLDERS[0] / name / "SKILL.md" for name in request.skills]
    else:
        paths = [p for f in FOLDERS for p in sorted((request.workspace / f).glob("*/SKILL.md"))]
    offers: dict[str, Offer] = {}
    for skill in (read_skill(path) for path in paths if path.is_file()):
        about = f"{skill.description} {skill.field('when_to_use')}".strip()
        about = about or skill.body.strip().partition("\n")[0]
        offer = Offer(
            skill.name,
            skill.declared_name,
            shorten(" ".join(about.split()), MAX_DESCRIPTION),
            posixpath.join(place.root, skill.folder.relative_to(request.workspace).as_posix()),
            skill.body,
            skill.field("disable-model-invocation").lower() != "true",
        )
        offers.setdefault(skill.name, offer)
    return offers


def find(offers: Mapping[str, Offer], name: str) -> Offer | None:
    """The skill with this folder name, else with this declared name."""
    declared = (offer for offer in offers.values() if name and offer.declared_name == name)
    return offers.get(name) or next(declared, None)


def listing(offers: Mapping[str, Offer]) -> str:
    """The part of the system prompt that names the skills."""
    lines = [f"- {offer.name}: {offer.description}" for offer in offers.values() if offer.listed]
    heading = "The following skills are available for use with the Skill tool:"
    return "\n".join([heading, "", *lines]) if lines else ""


def skill_tool(offers: Mapping[str, Offer]) -> Tool:
    def call(arguments: dict[str, Any]) -> str:
        name = str(arguments.get("skill", ""))
        offer = find(offers, name.removeprefix("/"))
        if offer is None or not offer.listed:
            raise ToolError(f"Unknown skill: {name}")
        return offer.load(str(arguments.get("args") or ""))

    properties = {
        "skill": {"type": "string", "description": "The skill's name, as listed."},
        "args": {"type": "string", "description": "Any arguments for it."},
    }
    return Tool(
        "Skill",
        "Loads a skill's instructions. When a listed skill fits the request, load it first.",
        {"type": "object", "properties": properties, "required": ["skill"]},
        call,
        "skill",
    )

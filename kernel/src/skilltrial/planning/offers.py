"""The skills that a trial's workspace gets, in each variant."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from skilltrial.base.digest import digest_of
from skilltrial.base.problems import Problem, ProblemError
from skilltrial.base.untrusted import make_room, write_inside
from skilltrial.documents.skill_file import Skill, read_skill
from skilltrial.model.recipe import SkillInstall, Source
from skilltrial.model.suite import Suite
from skilltrial.model.trial import SkillSignature
from skilltrial.model.variant import OWN, Variant
from skilltrial.planning.hashing import SourceHasher
from skilltrial.project.index import skill_file_in

_NAME_LINE = re.compile(r"^name[ \t]*:.*(?:\n[ \t]+.*)*\n?", re.MULTILINE)


@dataclass(frozen=True, slots=True)
class OfferedSkills:
    """The skills in a workspace, pinned. `digest` goes into a row's legacy fingerprint."""

    skills: tuple[SkillInstall, ...] = ()
    signatures: tuple[SkillSignature, ...] = ()
    digest: str = ""


class Offers:
    """Works out each offer once. Its methods raise ProblemError.

    Attributes:
        folders: The folders that held another version of a skill. The sandbox hides them.
    """

    def __init__(self, hasher: SourceHasher) -> None:
        self.folders: set[Path] = set()
        self._hasher = hasher
        self._offers: dict[object, OfferedSkills] = {}
        self._bundles: dict[object, OfferedSkills] = {}
        self._copies: list[tempfile.TemporaryDirectory[str]] = []

    def of(self, suite: Suite, variant: Variant, trigger_mode: str) -> OfferedSkills:
        key = (suite.path, suite.name, suite.tier, suite.installs, variant, trigger_mode)
        if key not in self._offers:
            if variant.arm == "without_skill":
                # The signatures stay, to catch a baseline that reaches the skill.
                offer = OfferedSkills(signatures=self.of(suite, OWN, trigger_mode).signatures)
            elif suite.tier == "evals":
                offer = self._for_evals(suite, self._version(suite, variant))
            else:
                offer = self._for_triggers(suite, self._version(suite, variant), trigger_mode)
            self._offers[key] = offer
        return self._offers[key]

    def close(self) -> None:
        """Removes the edited copies of skills."""
        while self._copies:
            self._copies.pop().cleanup()

    def _version(self, suite: Suite, variant: Variant) -> Skill | None:
        own = skill = suite.skill
        if own is None:
            if variant.skill or variant.edits:
                raise ProblemError(Problem("the suite has no skill to vary", suite.path))
            return None
        if variant.skill and (folder := Path(variant.skill).resolve()) != own.folder.resolve():
            if not (path := skill_file_in(folder)):
                raise ProblemError(Problem(f'the variant "{variant.name}" has no SKILL.md', folder))
            self.folders.add(folder)
            skill = read_skill(path)
        assert skill
        # A query knows the skill by its folder's name, so another version gets the same name.
        renamed = suite.tier == "triggers" and skill.name != own.name
        return self._edited(skill, own.name, variant) if variant.edits or renamed else skill

    def _edited(self, skill: Skill, name: str, variant: Variant) -> Skill:
        self._copies.append(tempfile.TemporaryDirectory(prefix="skilltrial-variant-"))
        folder = Path(self._copies[-1].name, name).resolve()
        self._hasher.copy_skill(skill.folder, folder)
        for path, content in variant.edits.items():
            try:
                if path != skill.path.name and path.lower() == skill.path.name.lower():
                    raise ValueError(f"{path} is not how the skill spells {skill.path.name}")
                if content is not None:
                    was = folder / path
                    runs = was.is_file() and was.stat().st_mode & 0o100
                    write_inside(folder, path, content, 0o755 if runs else 0o644)
                elif (folder / path).exists():
                    make_room(folder, path)
                else:
                    raise ValueError(f"the skill has no {path} to remove")
            except ValueError as error:
                raise ProblemError(f'in the variant "{variant.name}", {error}') from None
        if not (found := skill_file_in(folder)):
            raise ProblemError(f'the variant "{variant.name}" removes SKILL.md')
        return read_skill(found)

    def _for_evals(self, suite: Suite, version: Skill | None) -> OfferedSkills:
        own = suite.skill
        installs = suite.installs
        if installs is None:
            installs = (_install_of(own),) if own else ()
        signatures: tuple[SkillSignature, ...] = ()
        if own and version:
            names = [i.name for i in installs if i.source and i.source.path == str(own.folder)]
            if version is not own and not names:
                cause = f"the suite does not install {own.name}, so no other version can be tried"
                raise ProblemError(Problem(cause, suite.path))
            installs = tuple(_swapped(install, own, version) for install in installs)
            aliases = (suite.name, version.name, version.declared_name, *names)
            signatures = (_signature_of(version, suite.name, aliases),)
        pinned = self._hasher.pin(installs)
        return OfferedSkills(pinned, signatures, digest_of(self._hasher.plain(pinned)))

    def _for_triggers(self, suite: Suite, version: Skill | None, mode: str) -> OfferedSkills:
        assert suite.skill and version
        if mode == "isolated":
            return _stand_in(version)
        bundle = self._hasher.project.bundle_of(suite.skill)
        siblings = {skill.name: skill for skill in (*bundle.skills, version)}
        key = tuple(sorted(str(skill.path) for skill in siblings.values()))
        if key not in self._bundles:
            offer = _siblings([siblings[name] for name in sorted(siblings)])
            self._bundles[key] = replace(offer, skills=self._hasher.pin(offer.skills))
        return self._bundles[key]


def _install_of(skill: Skill) -> SkillInstall:
    return SkillInstall(name=skill.name, source=Source(path=str(skill.folder)))


def _swapped(install: SkillInstall, own: Skill, version: Skill) -> SkillInstall:
    if not install.source or install.source.path != str(own.folder):
        return install
    source = install.source.model_copy(update={"path": str(version.folder)})
    return install.model_copy(update={"source": source})


def _signature_of(
    skill: Skill, name: str, aliases: Sequence[str], others: str = ""
) -> SkillSignature:
    """How to recognise a skill: by its names, and by its longest early line not among `others`."""
    lines = (line.strip()[:160] for line in skill.body.splitlines()[:60])
    excerpt = max((n for n in lines if len(n) >= 24 and n not in others), key=len, default="")
    return SkillSignature(
        name=name, aliases=tuple(dict.fromkeys(filter(None, aliases))), excerpt=excerpt
    )


def _siblings(skills: Sequence[Skill]) -> OfferedSkills:
    seen: set[str] = set()
    shared = set()
    for skill in skills:
        lines = {line.strip() for line in skill.body.splitlines()}
        shared |= lines & seen
        seen |= lines
    common, folders = "\n".join(shared), {skill.name for skill in skills}
    signatures = tuple(
        _signature_of(s, s.name, (s.name, *({s.declared_name} - folders)), common) for s in skills
    )
    digest = digest_of([(skill.name, skill.frontmatter_text) for skill in skills])
    return OfferedSkills(tuple(map(_install_of, skills)), signatures, digest)


def _stand_in(skill: Skill) -> OfferedSkills:
    """The real frontmatter under a name that nothing else answers to."""
    digest = digest_of(skill.name, skill.frontmatter_text)
    stem = re.sub(r"[^a-z0-9]+", "-", skill.name.lower())[:48].strip("-") or "skill"
    name = f"{stem}-{digest[:8]}"
    rest = _NAME_LINE.sub("", skill.frontmatter_text)
    body = f"This is the skill {name}. Say that it is loaded, then stop."
    install = SkillInstall(name=name, text=f"---\nname: {name}\n{rest}---\n\n{body}\n")
    return OfferedSkills(
        (install,), (SkillSignature(name=skill.name, aliases=(name,), excerpt=body),), digest
    )

"""What goes into a case's trials, and the fingerprints that say whether any of it changed."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from skilltrial.base.digest import digest_of
from skilltrial.documents.skill_file import Skill
from skilltrial.model.recipe import SkillInstall, Source
from skilltrial.model.suite import Case, EvalCase, Suite, TriggerCase
from skilltrial.model.trial import SkillSignature
from skilltrial.planning.hashing import SourceHasher
from skilltrial.results import hashes
from skilltrial.results.model import Setup
from skilltrial.trial.grading import build

_NAME_LINE = re.compile(r"^name[ \t]*:.*(?:\n[ \t]+.*)*\n?", re.MULTILINE)
_NOT_SEEN_BY_THE_AGENT = ("name", "expected_output", "stages", "artifacts", "timeout")


def install_of(skill: Skill) -> SkillInstall:
    return SkillInstall(name=skill.name, source=Source(path=str(skill.folder)))


def mark_of(skill: Skill, name: str, aliases: Sequence[str], others: str = "") -> SkillSignature:
    """The excerpt is the longest line near the top that no other skill on offer has."""
    lines = (line.strip()[:160] for line in skill.body.splitlines()[:60])
    excerpt = max((n for n in lines if len(n) >= 24 and n not in others), key=len, default="")
    return SkillSignature(
        name=name, aliases=tuple(dict.fromkeys(filter(None, aliases))), excerpt=excerpt
    )


@functools.cache
def _defaults(model: type[BaseModel]) -> list[tuple[str, Any]]:
    return [
        (name, field.get_default(call_default_factory=True))
        for name, field in model.model_fields.items()
        if name not in Case.model_fields
    ]


def plain(hasher: SourceHasher, value: Any) -> Any:
    """Pinned data as it enters a fingerprint. A field at its default is left out, so that adding
    one to the model makes no stored row stale."""
    if isinstance(value, Source):
        return "project" if value.project_copy else hasher.fingerprint(value)
    if isinstance(value, BaseModel):
        values = value.__dict__
        return {
            n: plain(hasher, values[n]) for n, usual in _defaults(type(value)) if values[n] != usual
        }
    if isinstance(value, dict):
        return {key: plain(hasher, item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(hasher, item) for item in value]
    return value.replace("\r\n", "\n") if isinstance(value, str) else value


@dataclass(frozen=True)
class OfferedSkills:
    """The skills in a workspace. `fingerprint` covers as much of them as decides a verdict."""

    skills: tuple[SkillInstall, ...] = ()
    marks: tuple[SkillSignature, ...] = ()
    fingerprint: str = ""


class SuiteInputs:
    """The skills that a suite's trials get. Trigger offers are pinned only if they are run."""

    def __init__(self, hasher: SourceHasher, suite: Suite) -> None:
        self.hasher = hasher
        self.suite = suite

    @classmethod
    def of(cls, hasher: SourceHasher, suite: Suite) -> "SuiteInputs":
        key = ("suite", suite.path, suite.name, suite.tier)
        inputs: SuiteInputs = hasher.memo.setdefault(key, cls(hasher, suite))
        return inputs

    @functools.cached_property
    def content_hash(self) -> str | None:
        if not (skill := self.suite.skill):
            return None
        if self.suite.tier == "triggers":
            return hashes.frontmatter_hash(skill.path.read_bytes())
        return hashes.folder_hash(skill.folder, self.hasher.hidden_paths.answers)

    @functools.cached_property
    def own(self) -> OfferedSkills:
        """What the `with_skill` arm of an eval gets."""
        suite = self.suite
        usual = (install_of(suite.skill),) if suite.skill else ()
        return self.offer(usual if suite.installs is None else suite.installs, suite.skill)

    def offer(self, installs: tuple[SkillInstall, ...], skill: Skill | None) -> OfferedSkills:
        pinned = self.hasher.pin(installs)
        marks: tuple[SkillSignature, ...] = ()
        if skill:
            own = [i.name for i in installs if i.source and i.source.path == str(skill.folder)]
            name = self.suite.name
            marks = (mark_of(skill, name, (name, skill.name, skill.declared_name, *own)),)
        return OfferedSkills(pinned, marks, digest_of(plain(self.hasher, pinned)))

    def for_triggers(self, mode: str | None) -> OfferedSkills:
        skill = self.suite.skill
        assert skill
        if mode == "isolated":
            return _stand_in(skill)
        group = self.hasher.project.bundle_of(skill)
        siblings = {s.name: s for s in (*group.skills, skill)}
        key = ("siblings", *sorted(str(s.path) for s in siblings.values()))
        if key not in self.hasher.memo:
            self.hasher.memo[key] = _siblings([siblings[name] for name in sorted(siblings)])
        offer: OfferedSkills = self.hasher.memo[key]
        return offer


def _siblings(skills: Sequence[Skill]) -> OfferedSkills:
    seen: set[str] = set()
    shared = set()
    for skill in skills:
        lines = {line.strip() for line in skill.body.splitlines()}
        shared |= lines & seen
        seen |= lines
    common, folders = "\n".join(shared), {skill.name for skill in skills}
    marks = tuple(
        mark_of(s, s.name, (s.name, *({s.declared_name} - folders)), common) for s in skills
    )
    fingerprint = digest_of([(skill.name, skill.frontmatter_text) for skill in skills])
    return OfferedSkills(tuple(map(install_of, skills)), marks, fingerprint)


def _stand_in(skill: Skill) -> OfferedSkills:
    """The real frontmatter under a name that nothing else answers to."""
    fingerprint = digest_of(skill.name, skill.frontmatter_text)
    stem = re.sub(r"[^a-z0-9]+", "-", skill.name.lower())[:48].strip("-") or "skill"
    name = f"{stem}-{fingerprint[:8]}"
    rest = _NAME_LINE.sub("", skill.frontmatter_text)
    body = f"This is the skill {name}. Say that it is loaded, then stop."
    install = SkillInstall(name=name, text=f"---\nname: {name}\n{rest}---\n\n{body}\n")
    return OfferedSkills(
        (install,), (SkillSignature(name=skill.name, aliases=(name,), excerpt=body),), fingerprint
    )


def trigger_fingerprint(case: TriggerCase, offer: OfferedSkills, setup: Setup) -> str:
    query = case.query.replace("\r\n", "\n")
    return digest_of(query, case.should_trigger, offer.fingerprint, setup.to_data())


class EvalInputs:
    """An eval with its files pinned. Raises ProblemError if one of them cannot be read."""

    def __init__(self, hasher: SourceHasher, suite: Suite, case: EvalCase) -> None:
        self.case = hasher.pin(case, suite.name)
        plugins = hasher.project.plugins
        paths = [path for spec in case.assertions for path in build(plugins, spec).resources()]
        self.resources = {path: hasher.resource(suite, path) for path in paths}
        whole = plain(hasher, self.case)
        self._whole = digest_of(whole, plain(hasher, self.resources))
        self._run = digest_of({k: v for k, v in whole.items() if k not in _NOT_SEEN_BY_THE_AGENT})

    @classmethod
    def of(cls, hasher: SourceHasher, suite: Suite, case: EvalCase) -> "EvalInputs":
        key = ("eval", suite.path, suite.name, case.id)
        if key not in hasher.memo:
            hasher.memo[key] = cls(hasher, suite, case)
        inputs: EvalInputs = hasher.memo[key]
        return inputs

    def twin(self, setup: Setup) -> str:
        """The fingerprint of the baseline, and so of all that the arms have in common."""
        return digest_of(self._whole, setup.to_data())

    def fingerprint(self, offer: OfferedSkills, setup: Setup) -> str:
        twin = self.twin(setup)
        return digest_of(twin, offer.fingerprint) if offer.fingerprint else twin

    def run_fingerprint(self, offer: OfferedSkills) -> str:
        """Covers only what the agent saw, so it outlives a change to the assertions."""
        return digest_of(self._run, offer.fingerprint)

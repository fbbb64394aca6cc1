"""A SKILL.md against the Agent Skills specification, and against the house rules if asked."""

import unicodedata
from collections.abc import Iterator
from pathlib import Path

from skilltrial.api import Document, Problem, Skill, compile_pattern
from skilltrial_checks.options import Options

_LIMITS = {"name": 64, "description": 1024, "compatibility": 500}
_SPECIFIED = frozenset({*_LIMITS, "license", "metadata", "allowed-tools"})
_AGENTS_OWN = frozenset(
    {"when_to_use", "disable-model-invocation", "user-invocable", "argument-hint", "arguments"}
    | {"disallowed-tools", "model", "effort", "context", "agent", "background", "hooks"}
    | {"paths", "shell"}
)
_KNOWN = _SPECIFIED | _AGENTS_OWN
_SHAPES = {
    "license": ((str, int, float), "text"),
    "compatibility": ((str, int, float), "text"),
    "metadata": ((dict,), "a mapping"),
    "allowed-tools": ((str, list), "text"),
}


def check_specification(skill: Skill, options: Options, root: Path) -> Iterator[Problem]:
    yield from _file(skill, options)
    front = skill.frontmatter
    if front is None:
        opened = skill.text.lstrip().startswith("---")
        cause = "the frontmatter is not closed" if opened else "there is no frontmatter"
        remedy = 'Put "name" and "description" between two --- lines at the top.'
        yield Problem(cause, skill.path, 1, remedy, rule="skill-frontmatter-missing")
        return
    if not skill.text.startswith("---"):
        cause = "the frontmatter does not start on the first line, so some agents miss it"
        remedy = "Remove what is before the ---."
        yield Problem(cause, skill.path, 1, remedy, "warning", "skill-frontmatter-late")
    yield from _required(skill, front)
    yield from _name(skill, front, root, options)
    yield from _keys(front, options)
    yield from _house(skill, front, options)


def is_kebab_case(name: str) -> bool:
    """Lower-case words with single hyphens between. The specification allows any alphabet."""
    return name == name.lower() and all(word.isalnum() for word in name.split("-"))


def _file(skill: Skill, options: Options) -> Iterator[Problem]:
    if skill.path.name != "SKILL.md":
        cause = f"some agents do not find a file named {skill.path.name}"
        yield Problem(cause, skill.path, 1, "Rename it SKILL.md.", "warning", "skill-file-name")
    lines, limit = skill.text.count("\n") + (not skill.text.endswith("\n")), options.max_skill_lines
    if lines > limit:
        cause = f"the file has {lines} lines, over the limit of {limit}"
        remedy = "Move detail into files that it links to."
        binding = options.house_rules or "max_skill_lines" in options.model_fields_set
        yield Problem(
            cause, skill.path, limit + 1, remedy, "error" if binding else "warning", "skill-lines"
        )
    if skill.frontmatter and not skill.body.strip():
        cause, remedy = "nothing follows the frontmatter", "Write the instructions."
        yield Problem(cause, skill.path, skill.body_line - 1, remedy, "warning", "skill-body-empty")


def _required(skill: Skill, front: Document) -> Iterator[Problem]:
    remedies = {
        "name": f"Write: name: {skill.name}",
        "description": "Say, as text, what the skill does and when to use it.",
    }
    for key, remedy in remedies.items():
        if not skill.field(key):
            shaped = isinstance(front.data.get(key), list | dict)
            cause = f'"{key}" is not text' if shaped else f'"{key}" is missing or empty'
            yield front.problem((key,), cause, remedy, rule=f"skill-{key}-missing")
    for key, limit in _LIMITS.items():
        if (length := len(skill.field(key))) > limit:
            cause = f'"{key}" has {length} characters, over the limit of {limit}'
            yield front.problem((key,), cause, "Shorten it.", rule=f"skill-{key}-length")


def _name(skill: Skill, front: Document, root: Path, options: Options) -> Iterator[Problem]:
    name = unicodedata.normalize("NFKC", skill.declared_name)
    if not name:
        return
    if not is_kebab_case(name) or (options.house_rules and not name.isascii()):
        cause = f'the name "{name}" is not lower-case letters and digits with single hyphens'
        yield front.problem(
            ("name",), cause, 'Write it like "pdf-tools".', rule="skill-name-format"
        )
    if name != unicodedata.normalize("NFKC", skill.name):
        cause = f'the name "{name}" is not that of its folder, "{skill.name}"'
        # A repository's folder is named by whoever clones it.
        cloned = skill.folder == root and (root / ".git").exists()

        yield front.problem(
            ("name",), cause, "Rename one.", "warning" if cloned else "error", "skill-name-folder"
        )


def _keys(front: Document, options: Options) -> Iterator[Problem]:
    for key, (types, wanted) in _SHAPES.items():
        if front.data.get(key) is not None and not isinstance(front.data[key], types):
            cause, remedy = f'"{key}" is not {wanted}', f"Write it as {wanted}."
            yield front.problem((key,), cause, remedy, "warning", "skill-field-type")
    others = []
    for key in front.data:
        if key not in _SPECIFIED:
            near = front.misspellings((), [key], _KNOWN, "skill-unknown-key")
            yield from near
            others += [] if near else [key]
    # evolve accepts any key, and its users run with --strict.
    if others and not options.house_rules:
        cause = f"keys outside the specification, which some agents ignore: {', '.join(others)}"
        remedy = 'Move them under "metadata", unless an agent that you support reads them.'
        yield front.problem((others[0],), cause, remedy, "warning", "skill-portability")


def _house(skill: Skill, front: Document, options: Options) -> Iterator[Problem]:
    pattern = options.pattern
    if pattern and skill.description and not compile_pattern(pattern).search(skill.description):
        cause = f"the description does not match /{pattern}/"
        remedy = "Say when the skill applies, in words that match."
        yield front.problem(("description",), cause, remedy, rule="skill-description-pattern")
    declared = skill.field("license")
    if options.license and declared != options.license:
        cause = f'the licence is "{declared}"' if declared else '"license" is missing'
        remedy = f"Write: license: {options.license}"
        yield front.problem(("license",), cause, remedy, rule="skill-license")
    elif options.house_rules and declared and not options.license:
        cause = "the skill declares a licence, and the config names none"
        remedy = "Remove it, or set `license` in the config of the checks."
        yield front.problem(("license",), cause, remedy, rule="skill-license")

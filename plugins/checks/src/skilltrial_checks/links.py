"""Links from a SKILL.md, and from the pages that it links to, to files that are not there."""

import functools
import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from skilltrial.api import Problem, ProblemError, Skill, read_text, suggest

_FENCE = re.compile(r"[ \t>]*(?:[-*+] +|\d+\. +)?(`{3,}|~{3,})(.*)")
_COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.DOTALL)
_CODE = re.compile(r"(?<!`)(`++)((?:[^`]|(?!\1(?!`))`++){1,2000}+)\1")
_TARGET = r"(?:<([^<>]{1,500})>|((?:[^\s()<>]|\([^\s()]*\)){1,500}+))"
_LINK = re.compile(rf"""(?<!\\)\]\(\s*{_TARGET}(?:\s+["'][^)]*)?\s*\)""")
_DEFINITION = re.compile(rf"""^ {{0,3}}\[[^\]^]+\]:\s*{_TARGET}\s*(?:["'(].*)?$""")
_BUNDLED = re.compile(r"(?:\./)?((scripts|references|assets)/[\w./-]+\.\w+)")
_ELSEWHERE = re.compile(r"[A-Za-z][\w+.-]*:|[/#~]|www\.")
_PLACEHOLDER = re.compile(r"[{}$*|\[\]]|\.\.\.|…|path/to/")


def check_links(skill: Skill) -> Iterator[Problem]:
    folder = str(skill.folder)
    pages = [(skill.path, skill.body, skill.body_line)]
    seen = {str(skill.path)}
    while pages:
        page, text, first_line = pages.pop()
        for line, target, is_link in _references(text, first_line):
            # A bundled page names files from its own folder or, as SKILL.md does, from the skill's.
            found = _find(target, (os.path.dirname(page), folder))
            if found is None:
                problem = _missing(page, line, target, skill, is_link=is_link)
                if problem and line - first_line not in _indented_code(text):
                    yield problem
            elif found not in seen and found.endswith(".md") and found.startswith(folder + os.sep):
                seen.add(found)
                try:
                    pages.append((Path(found), read_text(Path(found)), 1))
                except ProblemError:
                    continue


def _references(text: str, first_line: int) -> Iterator[tuple[int, str, bool]]:
    """Each path that the prose names: its line, and whether it is a link or only quoted."""
    if "](" not in text and "]:" not in text and "`" not in text:
        return
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    fence = ""
    for number, line in enumerate(text.split("\n"), first_line):
        marker = _FENCE.match(line) if "```" in line or "~~~" in line else None
        if fence:
            fence = (
                "" if marker and marker[1].startswith(fence) and not marker[2].strip() else fence
            )
        elif marker and "`" not in marker[2]:
            fence = marker[1]
        elif "]" in line or "/" in line:
            yield from ((number, *reference) for reference in dict.fromkeys(_in_line(line)))


@functools.lru_cache(maxsize=1)
def _indented_code(text: str) -> frozenset[int]:
    """Its lines, from 0. Only a full parser can tell them from those of a nested list."""
    if "    " not in text and "\t" not in text:
        return frozenset()
    from markdown_it import MarkdownIt

    tokens = MarkdownIt().disable("inline").parse(text)
    spans = (token.map for token in tokens if token.type == "code_block" and token.map)
    return frozenset(line for start, end in spans for line in range(start, end))


def _in_line(line: str) -> Iterator[tuple[str, bool]]:
    prose = _CODE.sub("code", line) if "`" in line else line
    links = [*_LINK.findall(prose), *_DEFINITION.findall(prose)]
    for bracketed, bare in links:
        written = bracketed or bare
        target = unquote(written.partition("#")[0].partition("?")[0]).replace("\\", "/")
        pathlike = "." in target or "/" in target
        if pathlike and not (_ELSEWHERE.match(written) or _PLACEHOLDER.search(target)):
            yield target, True
    if not links and prose is not line:
        for _, code in _CODE.findall(line):
            if quoted := _BUNDLED.fullmatch(code):
                yield quoted[1], False


def _find(target: str, bases: tuple[str, ...]) -> str | None:
    for form in dict.fromkeys(
        (target, *(unicodedata.normalize(f, target) for f in ("NFC", "NFD")))
    ):
        for base in bases:
            if os.path.exists(place := os.path.normpath(os.path.join(base, form))):
                return place
    return None


def _missing(page: Path, line: int, target: str, skill: Skill, *, is_link: bool) -> Problem | None:
    # A quoted `scripts/x.sh` may be a file of the user's project, unless the skill has that folder.
    if not is_link and not os.path.isdir(skill.folder / target.partition("/")[0]):
        return None
    holder, name = os.path.split(os.path.join(page.parent, target))
    neighbours = os.listdir(holder) if os.path.isdir(holder) and os.access(holder, os.R_OK) else []
    remedy = suggest(name, neighbours, cutoff=0.8) or "Add the file, or correct the path."
    if not is_link:
        cause = f"the skill has no file {target}"
        return Problem(cause, page, line, remedy, "warning", "skill-mention-broken")
    cause = f"the link to {target} leads nowhere"
    if page == skill.path:
        return Problem(cause, page, line, remedy, rule="skill-link-broken")
    # A bundled page may be a template, whose links are for the project that it is copied into.
    return Problem(cause, page, line, remedy, "warning", "skill-page-link-broken")

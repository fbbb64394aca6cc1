"""Links from a SKILL.md, and from the pages that it links to, to files that are not there."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

from skilltrial.api import Problem, ProblemError, Skill, read_text, suggest

if TYPE_CHECKING:
    from skilltrial_checks.markdown import Span

_BUNDLED = re.compile(r"(?:\./)?((scripts|references|assets)/[\w./-]+\.\w+)")
_ELSEWHERE = re.compile(r"[A-Za-z][\w+.-]*:|[/#~]|www\.")
_PLACEHOLDER = re.compile(r"[{}$*|\[\]]|\.\.\.|…|path/to/")


def check_links(skill: Skill) -> Iterator[Problem]:
    if not ("](" in skill.body or "]:" in skill.body or _BUNDLED.search(skill.body)):
        return
    from skilltrial_checks.markdown import parsed_spans, possible_spans

    def spans_if_needed(text: str) -> Iterable["Span"]:
        return parsed_spans(text) if any(_references(possible_spans(text), 0)) else ()

    # Parsing takes milliseconds a page, so it is kept for skills in which some path may be broken.
    if any(_broken_references(skill, possible_spans)):
        yield from _broken_references(skill, spans_if_needed)


def _broken_references(
    skill: Skill, spans_of: Callable[[str], Iterable["Span"]]
) -> Iterator[Problem]:
    folder = str(skill.folder)
    pages = [(skill.path, skill.body, skill.body_line)]
    seen = {str(skill.path)}
    while pages:
        page, text, first_line = pages.pop()
        for line, target, is_link in dict.fromkeys(_references(spans_of(text), first_line)):
            # A bundled page names files from its own folder or, as SKILL.md does, from the skill's.
            found = _find(target, (os.path.dirname(page), folder))
            if found is None:
                if problem := _missing(page, line, target, skill, is_link=is_link):
                    yield problem
            elif found not in seen and found.endswith(".md") and found.startswith(folder + os.sep):
                seen.add(found)
                try:
                    pages.append((Path(found), read_text(Path(found)), 1))
                except ProblemError:
                    continue


def _references(spans: Iterable["Span"], first_line: int) -> Iterator[tuple[int, str, bool]]:
    """Each local path that the spans name: its line, and whether it is a link or only quoted."""
    for line, kind, text in spans:
        if kind == "link":
            target = unquote(text.partition("#")[0].partition("?")[0]).replace("\\", "/")
            pathlike = "." in target or "/" in target
            if pathlike and not (_ELSEWHERE.match(text) or _PLACEHOLDER.search(target)):
                yield first_line + line, target, True
        elif quoted := _BUNDLED.fullmatch(text):
            yield first_line + line, quoted[1], False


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

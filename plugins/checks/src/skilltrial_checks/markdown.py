"""The links and code spans of a Markdown page, read with markdown-it-py."""

import functools
import re
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

from markdown_it import MarkdownIt, rules_block, rules_inline
from markdown_it.helpers import parseLinkDestination
from markdown_it.rules_block import StateBlock
from markdown_it.rules_inline import StateInline
from markdown_it.token import Token

_BEFORE_DESTINATION = re.compile(r"\][(:][\s>]*")
# Without a limit, a long line full of openings would take quadratic time.
_LONGEST_DESTINATION = 1024

InlineRule = Callable[[StateInline, bool], bool]


class Span(NamedTuple):
    """A link's destination or a code span's content. `line` counts from 0."""

    line: int
    kind: Literal["link", "code"]
    text: str


def possible_spans(page: str) -> Iterator[Span]:
    """Whatever looks like a span, even inside code or a comment, all given as on line 0.

    It takes a small part of the time of `parsed_spans`, and misses none of its paths.
    """
    for opening in _BEFORE_DESTINATION.finditer(page):
        limit = min(opening.end() + _LONGEST_DESTINATION, len(page))
        destination = parseLinkDestination(page, opening.end(), limit)
        if destination.ok:
            yield Span(0, "link", destination.str)
    for quoted in page.split("`")[1:-1]:
        if "/" in quoted:
            yield Span(0, "code", quoted.strip("> \t\n"))


def parsed_spans(page: str) -> Iterator[Span]:
    """The links, images, link definitions and code spans, in the page's order."""
    parser = _parser()
    definitions: dict[str, Any] = {}
    for block in parser.parse(page, definitions):
        first_line = block.map[0] if block.map else 0
        if block.type == "definition":
            yield Span(first_line, "link", block.meta["url"])
        elif block.type == "inline" and ("](" in block.content or "`" in block.content):
            tokens = parser.inline.parse(block.content, parser, definitions, [])
            yield from _inline_spans(tokens, first_line)


def _inline_spans(tokens: list[Token], first_line: int) -> Iterator[Span]:
    for token in tokens:
        line = first_line + token.meta.get("line", 0)
        # A link with a label takes its destination from a definition, which is a span itself.
        if token.type in ("link_open", "image") and "label" not in token.meta:
            yield Span(line, "link", str(token.attrGet("href") or token.attrGet("src") or ""))
        # Code at a deeper level is the text of a link, whose destination is what counts.
        elif token.type == "code_inline" and token.level == 0:
            yield Span(line, "code", token.content)


@functools.cache
def _parser() -> MarkdownIt:
    parser = MarkdownIt("commonmark", {"inline_definitions": True, "store_labels": True})
    # `parsed_spans` parses inline content itself, and only in the blocks that may hold a span.
    parser.enable("table").disable(["inline", "emphasis", "autolink"])
    parser.block.ruler.at("html_block", _long_comment, {"alt": ["paragraph", "blockquote"]})
    # CommonMark wants a blank line above a definition, but an agent follows one without it too.
    parser.block.ruler.at("reference", _definition, {"alt": ["paragraph"]})
    parser.inline.ruler.at("link", _with_line(rules_inline.link))
    parser.inline.ruler.at("image", _with_line(rules_inline.image))
    parser.inline.ruler.at("backticks", _with_line(rules_inline.backtick))
    return parser


def _long_comment(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """The rule for HTML blocks, limited to comments of several lines.

    Skills wrap prose in tags such as `<steps>`, and an agent follows the links between them.
    """
    line = _line(state, start)
    opens_comment = line.startswith("<!--") and "-->" not in line
    return opens_comment and rules_block.html_block(state, start, end, silent)


def _definition(state: StateBlock, start: int, end: int, silent: bool) -> bool:
    """The rule for link definitions, without footnotes, which CommonMark takes for them."""
    is_footnote = _line(state, start).startswith("[^")
    return not is_footnote and rules_block.reference(state, start, end, silent)


def _line(state: StateBlock, number: int) -> str:
    return state.src[state.bMarks[number] + state.tShift[number] : state.eMarks[number]]


def _with_line(rule: InlineRule) -> InlineRule:
    """Makes a rule note the line of its block on which it ends. Inline tokens have no position."""

    def noting_rule(state: StateInline, silent: bool) -> bool:
        known = len(state.tokens)
        matched = rule(state, silent)
        for token in state.tokens[known:]:
            token.meta.setdefault("line", state.src.count("\n", 0, state.pos))
        return matched

    return noting_rule

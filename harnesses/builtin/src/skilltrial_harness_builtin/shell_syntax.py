"""Splitting shell text into the commands that it runs, as far as that can be done safely."""

import re
from dataclasses import dataclass, field

_WORD = r"""(?:[^\s;&|<>()'"`\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+"""
_TOKEN = re.compile(
    rf"""(?P<blank>[ \t]+|\\\n|\#[^\n]*)
    |(?P<heredoc><<(?P<dash>-?)[ \t]*(?P<quote>['"]?)(?P<end>\w+)(?P=quote)(?=[ \t\n]))
    |(?P<duplicate>\d?[<>]&[\d-](?=[\s;&|)]|\Z))
    |(?P<redirect>(?P<operator>&>>?|\d?>>?|<<<|\d?<)[ \t]*(?P<target>{_WORD}))
    |(?P<separator>[\n;&|()])
    |(?P<word>{_WORD})""",
    re.VERBOSE | re.DOTALL,
)
_QUOTING = re.compile(r"""\\.|'[^']*'|"((?:[^"\\]|\\.)*)\"""", re.DOTALL)
_EXPANSION = re.compile(r"`|\$[(\[]|\$\{(?!\w+\})")


@dataclass
class Script:
    """The simple commands, each with single spaces between its words, and the files written."""

    commands: list[str] = field(default_factory=list)
    written: list[str] = field(default_factory=list)


def split_script(text: str) -> Script | None:
    """None if the text could run something that cannot be seen here, such as `$(...)`."""
    script, position = Script(), 0
    words: list[str] = []
    heredocs: list[re.Match[str]] = []
    text += "\n"
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None or _hides_a_command(token["word"] or token["target"] or ""):
            return None
        position = token.end()
        if token["word"]:
            words.append(token["word"])
        elif token["heredoc"]:
            heredocs.append(token)
        elif token["redirect"] and ">" in token["operator"]:
            script.written.append(token["target"])
        elif token["separator"]:
            if token[0] == "(" and (words or text[position] == "("):
                return None
            script.commands += [" ".join(words)] if words else []
            words = []
        while token[0] == "\n" and heredocs:
            position = _after_heredoc(heredocs.pop(0), text, position)
            if position < 0:
                return None
    return None if words else script


def _after_heredoc(opening: re.Match[str], text: str, start: int) -> int:
    tabs = "\t*" if opening["dash"] else ""
    end = re.compile(f"^{tabs}{opening['end']}$", re.MULTILINE).search(text, start)
    if end is None:
        return -1
    body = text[start : end.start()]
    expands = not opening["quote"] and ("\\\n" in body or _EXPANSION.search(body))
    return -1 if expands else end.end()


def _hides_a_command(word: str) -> bool:
    if "\\\n" in word:
        return True
    if "$'" in _QUOTING.sub(lambda part: part[0][0], word):
        return True
    active = _QUOTING.sub(lambda part: re.sub(r"\\.", "_", part[1] or "_"), word)
    return _EXPANSION.search(active) is not None

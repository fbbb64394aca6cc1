"""Lines for a terminal or a pipe. All text passes through here, so none can act as an escape."""

import os
import shutil
import sys
import textwrap
from collections.abc import Callable

import click

from skilltrial.api import Status, printable, shorten

STATUS_WORDS: dict[Status, str] = {
    "pass": "PASS",
    "fail": "FAIL",
    "error": "ERROR",
    "skipped": "SKIP",
}
STATUS_COLOURS: dict[Status, str] = {
    "pass": "green",
    "fail": "red",
    "error": "magenta",
    "skipped": "yellow",
}
_EVIDENCE_WIDTH = 400


def one_line(text: str, limit: int = 400) -> str:
    return shorten(printable(" ".join(text.split())), limit)


class Screen:
    """Standard output or error. Lines are wrapped and coloured only for a terminal."""

    def __init__(self, *, err: bool) -> None:
        stream = sys.stderr if err else sys.stdout
        self.err = err
        self.interactive = stream.isatty() and os.environ.get("TERM") != "dumb"
        self.coloured = self.interactive and not os.environ.get("NO_COLOR")
        self.divert: Callable[[str], None] | None = None

    def say(
        self, text: str = "", *, label: str = "", colour: str | None = None, indent: int = 0
    ) -> None:
        """One statement, hanging from its label. The colour goes to the label if there is one."""
        margin = " " * (indent + len(label))
        for number, line in enumerate(self._wrap(one_line(text, 4000), len(margin))):
            lead = margin if number else " " * indent + self._paint(label, colour)
            self._write((lead + (line if label else self._paint(line, colour))).rstrip())

    def quote(self, text: str, indent: int, most: int = 12) -> None:
        """Evidence, behind a bar so that it cannot pass for our output or a CI command."""
        lines = printable(text).strip("\n").expandtabs(4).split("\n") if text.strip() else []
        if (more := len(lines) - most) > 1:
            half = most // 2
            lines = [*lines[:half], f"[{more} more lines]", *lines[-half:]]
        for line in lines:
            for part in self._wrap(shorten(line, _EVIDENCE_WIDTH), indent + 2):
                self._write(f"{' ' * indent}{self._paint('|', 'bright_black')} {part}".rstrip())

    def _wrap(self, text: str, used: int) -> list[str]:
        if not self.interactive:
            return [text]
        width = max(20, min(shutil.get_terminal_size().columns, 120) - used)
        return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False) or [""]

    def _paint(self, text: str, colour: str | None) -> str:
        if not (self.coloured and colour and text):
            return text
        return click.style(text, bold=True) if colour == "bold" else click.style(text, fg=colour)

    def _write(self, line: str) -> None:
        if self.divert:
            self.divert(line)
        else:
            click.echo(line, err=self.err)

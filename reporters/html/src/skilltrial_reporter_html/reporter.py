"""The `html` reporter: the page, its data and its assets as one file."""

import base64
import gzip
import hashlib
import html
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from skilltrial.api import Report, Reporter, printable, write_atomically
from skilltrial_reporter_html.contents import contents
from skilltrial_reporter_html.trials import TrialReader

_SCRIPTS = ("dom.js", "overview.js", "confusion.js", "trial.js", "detail.js", "cases.js", "main.js")


class Html(Reporter):
    """Covers the sweep that just ended, else the selected results."""

    def render(self, report: Report, output: Path) -> Sequence[Path]:
        return [write_page(report, output / "report.html")]


def write_page(report: Report, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, page(report))
    return path


def page(report: Report) -> bytes:
    """Trials come last, each case's compressed by itself, and are unpacked when it is opened."""
    data, arms = contents(report)
    reader = TrialReader(report.project.root)
    packed = (
        f'<script type="text/plain" id="trials-{key}">{_pack(trials)}</script>'
        for key, own in arms.items()
        if any(trials := [reader.arm(arm) for arm in own])
    )
    script = "\n".join(map(_asset, _SCRIPTS))
    text = Template(_asset("page.html")).substitute(
        title=html.escape(printable(data["project"])),
        style=_asset("page.css") + _asset("detail.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=_encode(data).replace("<", "\\u003c"),
        trials="\n".join(packed),
    )
    return text.encode()


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _visible(value: Any) -> Any:
    """Control characters become escapes, and absent figures are left out."""
    if isinstance(value, dict):
        return {printable(key): _visible(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_visible(item) for item in value]
    return printable(value) if isinstance(value, str) else value


def _encode(data: Any) -> str:
    return json.dumps(_visible(data), separators=(",", ":"))


def _pack(data: Any) -> str:
    return base64.b64encode(gzip.compress(_encode(data).encode(), 6, mtime=0)).decode()

"""What the page shows from a run folder: each trial's transcript, diff and images."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from skilltrial.api import (
    CaseOutcome,
    Failure,
    FileChange,
    Message,
    Notice,
    Prompt,
    SkillLoaded,
    StoredTrial,
    ToolCall,
    ToolResult,
    Transcript,
    display_path,
    wording,
)

Data = dict[str, Any]

_IMAGE_TYPES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
    ".webp": "image/webp",
    ".svg": "image/svg+xml",  # In an <img>, an SVG runs no script and loads nothing.
}
_LONGEST_TEXT = 20_000
_LONGEST_DIFF = 200_000
_MOST_FILES = 200
_LARGEST_IMAGE = 2_000_000
_ALL_IMAGES = 40_000_000


def figures(seconds: float | None, spent: Any) -> list[str]:
    """Time, tokens and cost in words. One that was not measured is left out."""
    counts = [n for name, n in spent or () if name.endswith("_tokens") and n is not None]
    words = [] if seconds is None else [f"{seconds:.1f}s"]
    words += [wording.counted(sum(counts), "token")] if counts else []
    return words + (
        [wording.dollars(spent.cost_usd)] if spent and spent.cost_usd is not None else []
    )


class TrialReader:
    """Long material is cut, with a mark, so that the page stays a file that one can send."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._image_room = _ALL_IMAGES

    def arm(self, case: CaseOutcome) -> list[Data]:
        return [self._trial(trial) for trial in case.trials]

    def _trial(self, trial: StoredTrial) -> Data:
        result, transcript, changed = trial.record.result, trial.transcript(), trial.changes()
        files = [change for change in changed or () if _worth_showing(change)]
        return {
            "repeat": trial.record.repeat,
            "status": result.status,
            "error": result.error and str(result.error),
            "fired": result.fired,
            "folder": display_path(trial.path, self._root),
            "figures": figures(result.seconds, result.measured),
            "verdicts": [
                {"text": g.text, "passed": g.passed, "evidence": _cut(g.evidence), "note": g.note}
                for g in result.graded
            ],
            "steps": transcript and list(_steps(transcript)),
            "files": None
            if changed is None
            else [self._file(trial, c) for c in files[:_MOST_FILES]],
            "moreFiles": len(files[_MOST_FILES:]),
            "diff": _cut(trial.diff(), _LONGEST_DIFF),
        }

    def _file(self, trial: StoredTrial, change: FileChange) -> Data:
        data: Data = {"path": change.path, "change": change.change, "link": change.link}
        kind = _IMAGE_TYPES.get(PurePosixPath(change.path).suffix.lower())
        if kind and change.type == "file" and change.after:
            fits = change.size <= min(_LARGEST_IMAGE, self._image_room)
            if content := trial.file(change.after) if fits else None:
                self._image_room -= len(content)
                data["image"] = f"data:{kind};base64,{base64.b64encode(content).decode()}"
            elif change.size:
                data["note"] = "too large to show"
        return data


def _worth_showing(change: FileChange) -> bool:
    return change.type != "folder" and ".git" not in change.path.split("/")


def _steps(transcript: Transcript) -> Iterator[Data]:
    results = {(result.turn, result.id): result for result in transcript.of(ToolResult)}
    said = None
    for event in transcript.events:
        if isinstance(event, ToolCall):
            result = results.get((event.turn, event.id))
            yield {
                "kind": "tool",
                "name": event.name,
                "subject": event.subject and event.subject[:300],
                "input": _cut(_arguments(event.arguments)),
                "output": result and _cut(result.output),
                "failed": result and result.is_error,
            }
        elif isinstance(event, Prompt | Message | Notice):
            said = event.text
            yield {"kind": event.kind, "text": _cut(event.text)}
        elif isinstance(event, SkillLoaded):
            yield {"kind": "skill", "text": event.name}
        elif isinstance(event, Failure):
            yield {"kind": "failure", "text": _cut(event.message)}
        elif event.kind == "end" and event.answer and event.answer.strip() != (said or "").strip():
            yield {"kind": "text", "text": _cut(event.answer)}


def _arguments(arguments: Any) -> str:
    """Text arguments are shown as they are, so that a file's content keeps its lines."""
    if not isinstance(arguments, dict):
        return json.dumps(arguments, ensure_ascii=False)
    return "\n".join(
        f"{name}: {value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
        for name, value in arguments.items()
    )


def _cut(text: str, limit: int = _LONGEST_TEXT) -> str:
    if len(text) <= limit:
        return text
    mark = f"\n[{len(text) - limit:,} more characters are in the trial's folder]\n"
    return text[: limit // 2] + mark + text[-limit // 2 :]

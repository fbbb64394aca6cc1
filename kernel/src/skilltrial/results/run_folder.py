"""`.skilltrial/runs/<id>/`: a sweep's journal, its log, and each trial's files."""

import functools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from skilltrial.base.files import STATE_FOLDER
from skilltrial.results.stored_trial import StoredTrial, TrialRecord

RUN_FORMAT = 1
RUN_FILE = "run.json"
JOURNAL_FILE = "journal.jsonl"


@dataclass(frozen=True)
class RunFolder:
    """One sweep's folder, for reading."""

    path: Path

    @property
    def id(self) -> str:
        return self.path.name

    @functools.cached_property
    def info(self) -> dict[str, Any]:
        """`format`, `tool_version` and `started_at`; empty if they cannot be read."""
        try:
            info = json.loads((self.path / RUN_FILE).read_bytes())
        except (OSError, ValueError):
            return {}
        return info if isinstance(info, dict) else {}

    def lines(self) -> Iterator[dict[str, Any]]:
        """The journal's whole lines. One that a crash cut short is left out."""
        try:
            with (self.path / JOURNAL_FILE).open("rb") as journal:
                for line in journal:
                    try:
                        entry = json.loads(line)
                    except ValueError:
                        continue
                    if isinstance(entry, dict):
                        yield entry
        except OSError:
            return

    def trials(self) -> list[StoredTrial]:
        """The finished trials, in the order in which they finished."""
        found = []
        for line in self.lines():
            try:
                record = TrialRecord.model_validate(line.get("trial"))
            except ValidationError:
                continue
            if ".." not in Path(record.folder).parts and not Path(record.folder).is_absolute():
                found.append(StoredTrial(record, self.path / record.folder))
        return found


def runs_folder(root: Path) -> Path:
    return root / STATE_FOLDER / "runs"


def list_runs(root: Path) -> list[RunFolder]:
    """A project's run folders that this version can read, oldest first."""
    runs = (RunFolder(path.parent) for path in sorted(runs_folder(root).glob(f"*/{RUN_FILE}")))
    return [run for run in runs if run.info.get("format") == RUN_FORMAT]

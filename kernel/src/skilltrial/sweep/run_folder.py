"""`.skilltrial/runs/<id>/`: a sweep's journal, its log, and each trial's files."""

import functools
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from skilltrial.model.base import Data
from skilltrial.model.events import Transcript
from skilltrial.model.suite import Arm, Tier
from skilltrial.model.trial import FileChange, TrialResult
from skilltrial.project.index import STATE_FOLDER
from skilltrial.results.model import Setup

RUN_FORMAT = 1
RUN_FILE = "run.json"
JOURNAL_FILE = "journal.jsonl"
STREAM_FILE = "stream.log"
TRANSCRIPT_FILE = "transcript.json"
CHANGES_FILE = "changes.json"
DIFF_FILE = "changes.diff"
RESULT_FILE = "result.json"
FILES_FOLDER = "files"
ARTIFACTS_FOLDER = "artifacts"

CHANGES = TypeAdapter(list[FileChange])


class TrialRecord(Data):
    """A line of the journal: one finished trial, for one case. Siblings may share a trigger run.

    `suite` is relative to the project's root and `folder` to the run folder. `fingerprint` is
    that of the row which the trial feeds.
    """

    skill: str
    suite: str
    model: str
    tier: Tier
    case: str
    arm: Arm
    repeat: int
    fingerprint: str
    run_fingerprint: str
    folder: str
    finished_at: str
    attempts: int = 1
    setup: Setup | None = None
    result: TrialResult

    @property
    def key(self) -> str:
        return self.key_of(self.result.trial_id, self.fingerprint)

    @staticmethod
    def key_of(trial_id: str, fingerprint: str) -> str:
        return f"{trial_id[:24]}{fingerprint[:16]}"


@dataclass(frozen=True)
class StoredTrial:
    """A finished trial's files. All that they hold came from an agent: show it as text."""

    record: TrialRecord
    path: Path

    def _read(self, name: str) -> bytes | None:
        try:
            return (self.path / name).read_bytes()
        except OSError:
            return None

    def transcript(self) -> Transcript | None:
        try:
            return Transcript.model_validate_json(self._read(TRANSCRIPT_FILE) or b"")
        except ValidationError:
            return None

    def changes(self) -> list[FileChange] | None:
        """What the agent changed, `.git` included; None if that was not recorded."""
        try:
            return CHANGES.validate_json(self._read(CHANGES_FILE) or b"")
        except ValidationError:
            return None

    def diff(self) -> str:
        return (self._read(DIFF_FILE) or b"").decode(errors="replace")

    def file(self, digest: str) -> bytes | None:
        """The content that a change's `after` names; None if it was too large to keep."""
        return self._read(f"{FILES_FOLDER}/{digest}") if digest.isalnum() else None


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

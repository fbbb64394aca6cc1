"""A finished trial: its line in the journal, and the files in its folder."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from skilltrial.model.base import Data
from skilltrial.model.events import Transcript
from skilltrial.model.fingerprint import Fingerprint
from skilltrial.model.suite import Arm, Tier
from skilltrial.model.trial import FileChange, TrialResult
from skilltrial.results.model import Setup

STREAM_FILE = "stream.log"
TRANSCRIPT_FILE = "transcript.json"
CHANGES_FILE = "changes.json"
MODES_FILE = "modes.json"
DIFF_FILE = "changes.diff"
RESULT_FILE = "result.json"
FILES_FOLDER = "files"
ARTIFACTS_FOLDER = "artifacts"

CHANGES = TypeAdapter(list[FileChange])


def journal_id(case: str) -> str:
    """A case's id as a journal has it. JSON cannot hold a lone surrogate."""
    return case.encode(errors="replace").decode()


class TrialRecord(Data):
    """A line of the journal: one finished trial, for one case. Siblings may share a trigger run.

    `suite` is relative to the project's root and `folder` to the run folder. `fingerprint` is
    that of the row which the trial feeds, as are `inputs` and `planned`. A trial that was graded
    again has as its `source` the first one's folder, relative to the folder of all runs. `target`
    is the key that was planned, where the agent's default model made `model` differ from it.
    A `second_try` is from a rerun of chosen cases, and is no sample.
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
    inputs: Fingerprint | None = None
    planned: int | None = None
    target: str | None = None
    second_try: bool = False
    source: str | None = None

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

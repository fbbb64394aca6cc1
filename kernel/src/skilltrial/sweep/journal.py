"""Writing a run folder, and pruning old ones.

A journal line is a `trial`, an `outcome`, or the keys of trials that are `saved`: they are in a
results file, or another sweep has taken them over.
"""

import contextlib
import functools
import json
import os
import re
import secrets
import shutil
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock

from skilltrial import __version__
from skilltrial.base.clock import now
from skilltrial.base.files import state_folder
from skilltrial.base.untrusted import remove
from skilltrial.planning.decisions import Run
from skilltrial.results.run_folder import (
    JOURNAL_FILE,
    RUN_FILE,
    RUN_FORMAT,
    RunFolder,
    list_runs,
    runs_folder,
)
from skilltrial.results.stored_trial import StoredTrial, TrialRecord
from skilltrial.trial.scratch import is_held

LOG_FILE = "log.jsonl"
UNSAVED_DAYS = 30
LOCK_FILE = "in-use"
SETTLED_FILE = "settled"


def is_worth_keeping(record: TrialRecord) -> bool:
    """A run that only the judge failed on can still be graded."""
    error = record.result.error
    return error is None or error.phase == "judge"


class Journal:
    """A new run folder. Its methods raise OSError if the disk is full."""

    def __init__(self, root: Path) -> None:
        state_folder(root)
        stamp = datetime.now(UTC).strftime("%Y%m%d-%H%M%S-%f")[:-3]
        self.run = RunFolder(runs_folder(root) / f"{stamp}-{secrets.token_hex(2)}")
        self.run.path.mkdir(parents=True)
        self._lock = FileLock(self.run.path / LOCK_FILE)
        self._lock.acquire()
        info = {"format": RUN_FORMAT, "tool_version": __version__, "started_at": now()}
        (self.run.path / RUN_FILE).write_text(json.dumps(info, indent=2) + "\n")
        self._unsaved: dict[Run, list[str]] = {}
        self._names: dict[str, object] = {}
        self._early: list[tuple[str, dict[str, Any]]] = []

    def log(self, event: str, **values: Any) -> None:
        """structlog is slow to import, so its first lines wait until a trial has ended."""
        self._early.append((event, {**values, "timestamp": datetime.now(UTC).isoformat()}))
        if event != "started" or "_log" in self.__dict__:
            self._flush_log()

    def _flush_log(self) -> None:
        while self._early:
            event, values = self._early.pop(0)
            self._log.info(event, **values)

    @functools.cached_property
    def _log(self) -> Any:
        import structlog

        processors = [structlog.processors.JSONRenderer()]
        file = _LogFile(self.run.path / LOG_FILE)
        return structlog.wrap_logger(file, processors, cache_logger_on_first_use=True)

    def place_of(self, run: Run, repeat: int) -> str:
        """`trials/<skill>/<model>/<tier>/<case>/<arm>-<repeat>`, with safe and distinct names."""
        key, path = run.key, "trials"
        parts = (
            (key.suite.name, (key.suite.skill.path if key.suite.skill else key.suite.folder)),
            (key.target.key, key.target.key),
            (key.suite.tier, key.suite.tier),
            (key.case.id, (key.suite.path, key.case.id)),
        )
        for text, owner in parts:
            stem = re.sub(r"[^\w.-]+", "-", text)[:50].strip(".-") or "case"
            name, count = stem, 1
            while self._names.setdefault(f"{path}/{name}".casefold(), owner) != owner:
                name = f"{stem}-{(count := count + 1)}"
            path = f"{path}/{name}"
        return f"{path}/{key.arm}-{repeat}"

    def add(self, run: Run, record: TrialRecord) -> None:
        if is_worth_keeping(record):
            self._unsaved.setdefault(run, []).append(record.key)
        if replayed := run.replays.get(record.repeat):
            source = os.path.relpath(replayed, self.run.path.parent)
            record = record.model_copy(update={"source": source})
        if run.is_second_try:
            record = record.model_copy(update={"second_try": True})
        append_line(self.run, f'{{"trial":{record.model_dump_json(exclude_defaults=True)}}}')

    def add_outcome(self, outcome: dict[str, Any]) -> None:
        append_line(self.run, json.dumps({"outcome": outcome}))

    def mark_saved(self, runs: Sequence[Run]) -> None:
        keys = [key for run in runs for key in self._unsaved.get(run, ())]
        append_line(self.run, json.dumps({"saved": keys}))
        for run in runs:
            self._unsaved.pop(run, None)

    def adopt(self, run: Run) -> Run:
        """Makes the trials that a run starts with this sweep's own, so that one folder has all."""
        plan, done = run.plan, {}
        for repeat, stored in run.done.items():
            place = self.place_of(run, repeat)
            with contextlib.suppress(OSError):
                shutil.copytree(stored.path, self.run.path / place)
            about = {"folder": place, "repeat": repeat, "planned": plan.sampling.runs}
            about |= {"fingerprint": plan.trial.fingerprint, "setup": plan.legacy.setup}
            about |= {"inputs": plan.inputs_of([stored.record.result])}
            about["result"] = stored.record.result.model_copy(
                update={"trial_id": plan.trial_id(repeat)}
            )
            done[repeat] = StoredTrial(
                stored.record.model_copy(update=about), self.run.path / place
            )
        adopted = replace(run, done=done) if done else run
        for trial in done.values():
            self.add(adopted, trial.record)
        return adopted

    def close(self) -> None:
        self._flush_log()
        with contextlib.suppress(OSError):
            if not self._unsaved:
                (self.run.path / SETTLED_FILE).touch()
        self._lock.release()


class _LogFile:
    def __init__(self, path: Path) -> None:
        self._path = path

    def info(self, line: str) -> None:
        with contextlib.suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")


def append_line(run: RunFolder, line: str) -> None:
    with (run.path / JOURNAL_FILE).open("a+b", buffering=0) as journal:
        # A crash or a full disk may have cut the last line short.
        if journal.seek(0, os.SEEK_END):
            journal.seek(-1, os.SEEK_END)
        data = (b"" if journal.read(1) in (b"", b"\n") else b"\n") + line.encode() + b"\n"
        while data:
            data = data[journal.write(data) :]


def prune(root: Path, keep: int) -> None:
    """Keeps the newest runs, any that is going on, and for a time any with unsaved trials."""
    for run in list_runs(root)[:-keep]:
        with contextlib.suppress(OSError):
            recent = time.time() - (run.path / RUN_FILE).stat().st_mtime < UNSAVED_DAYS * 86400
            needed = recent and not (run.path / SETTLED_FILE).exists()
            if not needed and not is_held(run.path / LOCK_FILE):
                remove(run.path)

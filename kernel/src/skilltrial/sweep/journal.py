"""Writing a run folder, taking over what an interrupted sweep left, and pruning old ones.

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
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock

from skilltrial import __version__
from skilltrial.base.files import state_folder
from skilltrial.base.untrusted import remove
from skilltrial.planning.work import MORE_RUNS, Group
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
_LOCK = "in-use"
_SETTLED = "settled"


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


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
        self._lock = FileLock(self.run.path / _LOCK)
        self._lock.acquire()
        info = {"format": RUN_FORMAT, "tool_version": __version__, "started_at": now()}
        (self.run.path / RUN_FILE).write_text(json.dumps(info, indent=2) + "\n")
        self._unsaved: set[str] = set()
        self._folders: dict[Group, str] = {}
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

    def folder_for(self, group: Group, repeat: int) -> Path:
        """`<skill>/<model>/<tier>/<case>/<arm>-<repeat>`, with names made safe and distinct."""
        if group not in self._folders:
            self._folders[group] = self._case_folder(group)
        return self.run.path / f"{self._folders[group]}/{group.arm}-{repeat}"

    def _case_folder(self, group: Group) -> str:
        unit, path = group.unit, "trials"
        parts = (
            (group.suite.name, unit.home),
            (unit.target.key, unit.target.key),
            (unit.tier, unit.tier),
            (group.case.id, (group.suite.path, group.case.id)),
        )
        for text, owner in parts:
            stem = re.sub(r"[^\w.-]+", "-", text)[:50].strip(".-") or "case"
            name, count = stem, 1
            while self._names.setdefault(f"{path}/{name}".casefold(), owner) != owner:
                name = f"{stem}-{(count := count + 1)}"
            path = f"{path}/{name}"
        return path

    def add(self, record: TrialRecord) -> None:
        if is_worth_keeping(record):
            self._unsaved.add(record.key)
        line = f'{{"trial":{record.model_dump_json(exclude_defaults=True)}}}'
        _append(self.run, line)

    def add_outcome(self, outcome: dict[str, Any]) -> None:
        _append(self.run, json.dumps({"outcome": outcome}))

    def mark_saved(self, records: Iterable[TrialRecord]) -> None:
        keys = [record.key for record in records]
        _append(self.run, json.dumps({"saved": keys}))
        self._unsaved.difference_update(keys)

    def adopt(self, group: Group) -> None:
        """Makes the trials that were recovered for a group this run's own."""
        for repeat, stored in group.results.items():
            folder = self.folder_for(group, repeat)
            with contextlib.suppress(OSError):
                shutil.copytree(stored.path, folder)
            place = {"folder": folder.relative_to(self.run.path).as_posix()}
            group.results[repeat] = StoredTrial(stored.record.model_copy(update=place), folder)
            self.add(group.results[repeat].record)

    def close(self) -> None:
        self._flush_log()
        with contextlib.suppress(OSError):
            if not self._unsaved:
                (self.run.path / _SETTLED).touch()
        self._lock.release()


class _LogFile:
    def __init__(self, path: Path) -> None:
        self._path = path

    def info(self, line: str) -> None:
        with contextlib.suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")


def _append(run: RunFolder, line: str) -> None:
    with (run.path / JOURNAL_FILE).open("a+b", buffering=0) as journal:
        # A crash or a full disk may have cut the last line short.
        if journal.seek(0, os.SEEK_END):
            journal.seek(-1, os.SEEK_END)
        data = (b"" if journal.read(1) in (b"", b"\n") else b"\n") + line.encode() + b"\n"
        while data:
            data = data[journal.write(data) :]


class UnsavedTrials:
    """The finished trials of ended sweeps that reached no results file.

    A fresh row that only needs more runs also gets back those that it has.
    """

    def __init__(self, root: Path) -> None:
        self._found = [(run, _unsaved(run)) for run in _unsettled(root)]
        self._root = root
        self._superseded: set[str] = set()

    def recover(self, groups: Sequence[Group], *, replays: bool) -> None:
        trials = {t.record.key: t for _, unsaved in self._found for t in unsaved}
        short = any(group.reason == MORE_RUNS for group in groups)
        stored_before = (t for run in list_runs(self._root) if short for t in run.trials())
        saved = {t.record.key: t for t in stored_before if not t.record.result.error}
        for group in groups if trials or saved else ():
            for repeat in range(1, group.planned + 1):
                key = TrialRecord.key_of(group.trial_id(repeat), group.fingerprint)
                stored = trials.get(key) or (saved.get(key) if group.reason == MORE_RUNS else None)
                if not stored:
                    continue
                self._superseded.add(key)
                if group.settings.refresh or repeat in group.replays:
                    continue
                if not stored.record.result.error:
                    group.results[repeat] = stored
                elif replays:
                    group.replays[repeat] = stored.path

    def hand_over(self, done: Iterable[TrialRecord]) -> None:
        """Notes in the old journals which of their trials this sweep now holds or has redone."""
        held = (
            self._superseded & {r.key for r in done if is_worth_keeping(r)} if self._found else ()
        )
        for run, unsaved in self._found:
            keys = [trial.record.key for trial in unsaved if trial.record.key in held]
            with contextlib.suppress(OSError):
                if keys:
                    _append(run, json.dumps({"saved": keys}))
                if len(keys) == len(unsaved):
                    (run.path / _SETTLED).touch()


def _unsettled(root: Path) -> Iterator[RunFolder]:
    for run in list_runs(root):
        if not (run.path / _SETTLED).exists() and not is_held(run.path / _LOCK):
            yield run


def _unsaved(run: RunFolder) -> list[StoredTrial]:
    saved = {key for line in run.lines() for key in line.get("saved", ())}
    return [t for t in run.trials() if t.record.key not in saved and is_worth_keeping(t.record)]


def prune(root: Path, keep: int) -> None:
    """Keeps the newest runs, any that is going on, and for a time any with unsaved trials."""
    for run in list_runs(root)[:-keep]:
        with contextlib.suppress(OSError):
            recent = time.time() - (run.path / RUN_FILE).stat().st_mtime < UNSAVED_DAYS * 86400
            needed = recent and not (run.path / _SETTLED).exists()
            if not needed and not is_held(run.path / _LOCK):
                remove(run.path)

"""Leaving out of reports the evals that config excludes.

A filter in config defines the suite, so no run renews their rows. The rows stay in the file for
when the filter goes, and count for nothing until then.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from skilltrial.project.store import ResultsHome
from skilltrial.results.model import EvalEntry, EvalSnapshot, ResultsFile
from skilltrial.results.pairing import row_name
from skilltrial.results.summary import summarise

Holder = TypeVar("Holder", EvalEntry, EvalSnapshot)
Filter = Callable[[str], bool]


def home_with_only(home: ResultsHome, takes: Filter) -> ResultsHome:
    suites = (
        replace(suite, cases=tuple(case for case in suite.cases if takes(case.id)))
        if suite.tier == "evals"
        else suite
        for suite in home.suites
    )
    return replace(home, suites=tuple(suites))


def file_with_only(file: ResultsFile, takes: Filter) -> ResultsFile:
    models = {
        key: results.model_copy(update={"evals": results.evals and _entry(results.evals, takes)})
        for key, results in (file.models or {}).items()
    }
    return file.model_copy(update={"models": models})


def _entry(entry: EvalEntry, takes: Filter) -> EvalEntry | None:
    snapshots = {"baseline": entry.baseline, "previous": entry.previous}
    changes: dict[str, object] = {k: _rows(v, takes) for k, v in snapshots.items() if v}
    if notes := entry.skilltrial:
        older = notes.old_skill and _rows(notes.old_skill, takes)
        rows = (*entry.results, *((notes.old_skill and notes.old_skill.results) or ()))
        gone = {row_name(row) for row in rows if not takes(row.id)}
        outdated = {
            arm: {name: part for name, part in parts.items() if name not in gone}
            for arm, parts in (notes.outdated or {}).items()
        }
        changes["skilltrial"] = notes.model_copy(update={"old_skill": older, "outdated": outdated})
    kept = _rows(entry, takes)
    return kept.model_copy(update=changes) if kept.results else None


def _rows(holder: Holder, takes: Filter) -> Holder:
    rows = tuple(row for row in holder.results or () if takes(row.id))
    if len(rows) == len(holder.results or ()):
        return holder
    return holder.model_copy(update={"results": rows, "summary": summarise(rows)})

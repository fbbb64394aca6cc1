"""Putting a sweep's rows into a results file, and leaving all else in it as it was."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from skilltrial import __version__
from skilltrial.model.suite import Arm
from skilltrial.planning.freshness import is_modified
from skilltrial.planning.groups import EVAL_SECONDS, TRIGGER_SECONDS
from skilltrial.planning.hashing import SourceHasher
from skilltrial.planning.inputs import SuiteInputs
from skilltrial.planning.work import Group, Unit
from skilltrial.results.model import (
    Entry,
    EntryNotes,
    EvalEntry,
    EvalRow,
    EvalSnapshot,
    FileNotes,
    ModelResults,
    Pricing,
    ResultsFile,
    Row,
    TriggerEntry,
    TriggerSnapshot,
)
from skilltrial.results.summary import summarise


@dataclass(frozen=True)
class Merge:
    """One unit's new rows. `caveat` is its provider's."""

    hasher: SourceHasher
    unit: Unit
    rows: Mapping[Group, Row]
    now: str
    caveat: str = ""

    def into(self, file: ResultsFile | None) -> ResultsFile | None:
        """The file with the rows in it, or the very same object if nothing changed."""
        unit = self.unit
        old = file.entry(unit.key, unit.tier) if file else None
        entry = self._entry(old)
        if entry is None or entry is old:
            return file
        file = file or ResultsFile(plugin=unit.home.plugin, skill=unit.home.skill)
        models = dict(file.models or {})
        models[unit.key] = models.get(unit.key, ModelResults()).model_copy(
            update={unit.tier: entry}
        )
        return file.model_copy(
            update={"models": models, "skilltrial": file.skilltrial or FileNotes()}
        )

    def _entry(self, old: Entry | None) -> Entry | None:
        before: Sequence[Row] = old.results if old else ()
        rows = self._merged("with_skill", before)
        changes: dict[str, Any] = {}
        notes = (old.skilltrial if old else None) or EntryNotes()
        if self.unit.tier == "evals":
            stored = old.baseline if isinstance(old, EvalEntry) else None
            if (baseline := self._snapshot("without_skill", stored)) is not stored:
                changes["baseline"] = baseline
            if (older := self._snapshot("old_skill", notes.old_skill)) is not notes.old_skill:
                against = (self.unit.settings.against or notes.against) if older else None
                notes = notes.model_copy(update={"old_skill": older, "against": against})
                changes["skilltrial"] = notes
        if not _same(rows, before):
            changes |= {"results": rows, "summary": summarise(rows)}
            changes["executed"] = any(row.status for row in rows)
            known = set(map(id, before))
            new = [row for row in rows if id(row) not in known and row.status]
            refreshed = self.unit.settings.refresh and not self.unit.settings.count_only
            ran = any(refreshed or _has_news(row, before) for row in new)
            if old is None or ran:
                changes |= self._header(old, rows, changes.get("baseline"), notes)
            if old and old.executed and ran:
                rerun = {group.case.id for group in self.rows if group.arm == "with_skill"}
                changes["previous"] = _as_previous(old, rerun)
        if not changes or (old is None and not rows):
            return old
        empty = EvalEntry() if self.unit.tier == "evals" else TriggerEntry()
        return (old or empty).model_copy(update=changes)

    def _snapshot(self, arm: Arm, stored: EvalSnapshot | None) -> EvalSnapshot | None:
        before = (stored.results if stored else None) or ()
        rows = self._merged(arm, before)
        if _same(rows, before):
            return stored
        fields = {"ran_at": self.now, "summary": summarise(rows), "results": rows}
        return (stored or EvalSnapshot()).model_copy(update=fields) if rows else None

    def _merged(self, arm: Arm, before: Sequence[Row]) -> tuple[Row, ...]:
        """In authored order. A deleted case's row goes, unless a suite could not be read."""
        home = self.unit.home
        new = {(g.suite.path, g.case.id): (g, row) for g, row in self.rows.items() if g.arm == arm}
        suites = home.of_tier(self.unit.tier)
        merged: dict[int, Row] = {}
        for suite in suites:
            stored = home.rows_of(suite, before)
            for case_id in dict.fromkeys(case.id for case in suite.cases):
                row = stored.get(case_id)
                if fresh := new.get((suite.path, case_id)):
                    row = self._choose(*fresh, row)
                if row:
                    merged[id(row)] = row
        claimed = {row.id for row in merged.values()}
        labels = {None, *map(home.label, suites)}
        unsure = any(suite.broken for suite in home.suites) or self.unit.settings.evals
        for row in before:
            elsewhere = (
                row.notes.suite not in labels and (home.folder / str(row.notes.suite)).exists()
            )
            if elsewhere or (unsure and row.id not in claimed):
                merged.setdefault(id(row), row)
        return tuple(merged.values())

    def _choose(self, group: Group, new: Row, old: Row | None) -> Row:
        if old is None:
            return new
        if new.status is None:
            # Counting tokens adds to a row, and takes no verdict away.
            if old.status is None:
                return old if old == new else new
            fresh = self._is_current(group, old) and old.estimate != new.estimate
            return old.model_copy(update={"estimate": new.estimate}) if fresh else old
        if not new.notes.fingerprint and old.status in ("pass", "fail"):
            return old if self._is_current(group, old) else new
        was_judged = old.status in ("pass", "fail") and old.notes.setup and old.notes.setup.judges
        # Skipping the judge tells less than the stored row does, unless it shows a new failure.
        adds_nothing = not group.settings.judge and (new.status, old.status) != ("fail", "pass")
        if was_judged and adds_nothing and self._is_current(group, old):
            return old
        if not group.settings.refresh and _signature(group, old) == _signature(group, new):
            return old
        same_text = not new.estimate and old.notes.fingerprint == new.notes.fingerprint
        keeps_count = same_text and group.unit.tier == "evals"
        return new.model_copy(update={"estimate": old.estimate}) if keeps_count else new

    def _is_current(self, group: Group, row: Row) -> bool:
        entry = self.unit.stored
        return bool(entry and not is_modified(self.hasher, group.suite, group.case, row, entry))

    def _header(
        self, old: Entry | None, rows: Sequence[Row], baseline: Any, notes: EntryNotes
    ) -> dict[str, Any]:
        unit, model = self.unit, self.unit.target.model
        suite = next(iter(self.rows)).suite
        content_hash, harness = SuiteInputs.of(self.hasher, suite).content_hash, unit.target.harness
        # Other readers, and rows with no fingerprint, go by the header. It must not vouch for rows
        # that were measured on another version of the skill.
        if (
            old
            and old.content_hash not in (None, content_hash)
            and not self._all_current(old, rows)
        ):
            content_hash = old.content_hash
        baseline = baseline or getattr(old, "baseline", None)
        twins = (baseline.results if baseline else None) or ()
        if old and old.harness and any(not row.notes.fingerprint for row in twins):
            harness = old.harness
        provider, _, model_id = unit.key.partition("/")
        prices = (model.input_per_mtok, model.output_per_mtok) if model else (None, None)
        triggers = unit.tier == "triggers"
        ours = {
            "default_of": notes.default_of if model else unit.target.harness,
            "caveat": self.caveat or None,
            "dialect": suite.dialect,
        }
        return {
            "provider": provider,
            "model": model.id if model else model_id,
            "display": (model.name or model.id) if model else model_id,
            "harness": harness,
            "tool_version": __version__,
            "ran_at": self.now,
            "content_hash": content_hash,
            "runs_per_query": unit.settings.runs
            if triggers and any(r.status for r in rows)
            else None,
            "timeout_seconds": round(
                unit.settings.timeout or (TRIGGER_SECONDS if triggers else EVAL_SECONDS)
            ),
            "pricing": None
            if prices == (None, None)
            else Pricing(input_per_mtok=prices[0], output_per_mtok=prices[1]),
            "skilltrial": notes.model_copy(update=ours),
        }

    def _all_current(self, old: Entry, rows: Sequence[Row]) -> bool:
        home = self.unit.home
        for suite in home.of_tier(self.unit.tier):
            stored = home.rows_of(suite, rows)
            for case in suite.cases:
                row = stored.get(case.id)
                measured = row and row.status in ("pass", "fail")
                if row and measured and is_modified(self.hasher, suite, case, row, old):
                    return False
        return True


def _same(rows: Sequence[Row], before: Sequence[Row]) -> bool:
    return list(map(id, rows)) == list(map(id, before))


def _has_news(row: Row, before: Sequence[Row]) -> bool:
    """Whether a row differs from those before by more than a token count."""
    bare = row.model_copy(update={"estimate": None})
    same_case = (old for old in before if old.id == row.id)
    return all(o.model_copy(update={"estimate": None}) != bare for o in same_case)


def _signature(group: Group, row: Row) -> tuple[object, ...]:
    """The inputs and the verdicts of a row. Timings, token counts and evidence are neither."""
    notes = row.notes
    common = (notes.fingerprint, notes.suite, notes.planned, notes.agent_version, notes.skipped)
    ended = (row.status, row.error and row.error.partition(":")[0], notes.fingerprint or row.error)
    if not isinstance(row, EvalRow):
        return (*common, *ended, group.settings.all_runs and notes.stopped_early)
    repeats = (sorted(notes.repeats or ()), sorted(notes.lift_repeats or ()), notes.errors)
    return (*common, *ended, *repeats, [item.passed for item in row.expectations or ()])


def _as_previous(old: Entry, rerun: set[str]) -> TriggerSnapshot | EvalSnapshot:
    """Each case's verdict before its latest. An error measured nothing, so it is passed over."""
    earlier = {(r.id, r.notes.suite): r for r in (old.previous and old.previous.results) or ()}
    rows: list[Any] = [
        row if row.id in rerun and not row.error else earlier.get((row.id, row.notes.suite), row)
        for row in old.results
    ]
    summary = old.summary if _same(rows, old.results) else summarise(rows)
    if isinstance(old, TriggerEntry):
        return TriggerSnapshot(ran_at=old.ran_at, summary=summary, results=tuple(rows))
    slim = dict.fromkeys(("name", "expectations", "execution_metrics", "spec_hash"))
    results = tuple(row.model_copy(update=slim) for row in rows)
    return EvalSnapshot(ran_at=old.ran_at, summary=summary, results=results)

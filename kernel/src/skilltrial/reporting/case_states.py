"""Each authored case against its stored row, for the gate and other readers."""

from typing import Literal

from skilltrial.model.fingerprint import AUTHORED
from skilltrial.model.suite import EvalCase, Suite, Tier, TriggerCase
from skilltrial.planning.builder import CaseBuilder
from skilltrial.planning.committed import CommittedView
from skilltrial.planning.freshness import MORE_RUNS, Changed
from skilltrial.project.project import Project
from skilltrial.project.store import ResultsHome
from skilltrial.results.case_state import CaseState
from skilltrial.results.model import Entry, ResultsFile, Row
from skilltrial.results.pairing import entry_in, outdated_in, row_name

_EDITED = "was measured before it or its skill changed"


class CaseStates:
    """Hashes each of a project's files once, however many entries are asked about."""

    def __init__(self, project: Project) -> None:
        self._committed = CommittedView(CaseBuilder(project))

    def of(
        self, home: ResultsHome, file: ResultsFile | None, model: str, tier: Tier
    ) -> list[CaseState]:
        entry = entry_in(file, model, tier)
        states = []
        for suite in home.of_tier(tier):
            rows: dict[str, Row] = home.rows_of(suite, entry.results if entry else ())
            for case in suite.cases if rows or not suite.on_request else ():
                row = rows.get(case.id)
                if entry is None or row is None or row.status is None:
                    states.append(CaseState(suite, case, row, "missing"))
                    continue
                reason = self._why_stale(suite, case, model, row, entry)
                state: Literal["fresh", "stale"] = "stale" if reason else "fresh"
                states.append(CaseState(suite, case, row, state, reason))
        return states

    def _why_stale(
        self, suite: Suite, case: TriggerCase | EvalCase, model: str, row: Row, entry: Entry
    ) -> str:
        was_run = bool(row.notes.fingerprint) or not row.skilltrial
        if case.skip or case.error:
            is_recorded = not was_run and row.status == ("error" if case.error else "skipped")
            return "" if is_recorded else _EDITED
        if not was_run:
            # A case that its harness cannot run stays skipped, and any other is now due.
            unable = self._committed.cannot_run(suite, case, model, entry.harness)
            return "" if unable else _EDITED
        state = self._committed.freshness(suite, case, model, row, entry)
        if isinstance(state, Changed):
            names = ", ".join(sorted(state.inputs))
            return (
                _EDITED if state.parts & AUTHORED else f"was measured on another set-up ({names})"
            )
        if part := outdated_in(entry, "with_skill").get(row_name(row)):
            return f"was measured with another {part} than the latest results"
        return "has fewer runs than are asked for" if state.reason == MORE_RUNS else ""

"""Which cases a sweep runs, and why."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from skilltrial.model.suite import EvalCase, Suite, TriggerCase
from skilltrial.model.trial import Target
from skilltrial.model.variant import OWN, Variant
from skilltrial.planning.builder import CaseBuilder
from skilltrial.planning.case_plan import CaseKey, CasePlan
from skilltrial.planning.committed import CommittedView
from skilltrial.planning.decisions import Decision, EntryPlan, LeftOut, Reuse, Run
from skilltrial.planning.entries import Entries, can_show_lift, is_narrowed, other_variants
from skilltrial.planning.freshness import (
    ERRORED,
    MORE_RUNS,
    PROGRAMS,
    Changed,
    Fresh,
    Freshness,
    Missing,
    freshness,
)
from skilltrial.planning.more_runs import adding_fairly
from skilltrial.planning.sampling import AllRuns
from skilltrial.planning.stored_runs import StoredRuns, latest_trials, trials_to_add_to
from skilltrial.project.selection import selected_cases
from skilltrial.results.model import EvalRow, Row
from skilltrial.results.samples import Scope


def plan_sweep(builder: CaseBuilder, suites: Sequence[Suite]) -> list[EntryPlan]:
    """What the settings ask for, given the stored results. Raises ProblemError."""
    project = builder.project
    entries = Entries(builder, () if project.settings.count_only else ("skill", "agent", "judge"))
    committed, stored_runs = CommittedView(builder), StoredRuns(project.root)
    decided: dict[EntryPlan, dict[Decision, Row | None]] = defaultdict(dict)
    for suite in suites:
        cases = selected_cases(project, suite)
        for target in builder.targets.for_suite(suite) if cases else ():
            entry = entries.entry(suite, target)
            variants = (OWN, *other_variants(builder, suite))
            rows = {variant: entries.rows(suite, entry.model, variant) for variant in variants}
            planner = _SuitePlanner(
                *(builder, committed, stored_runs, entry, suite, target, rows),
                narrowed=is_narrowed(project, suite),
                has_orphan_row=bool(rows[OWN].keys() - {case.id for case in suite.cases}),
                usual_cost=_mean_cost(entry),
            )
            made = (decision for case in cases for decision in planner.decide(case))
            decided[entry] |= {d: rows[d.key.variant].get(d.key.case.id) for d in made}
    for entry, decisions in decided.items():
        entries.add(entry, adding_fairly(decisions))
    return entries.planned()


@dataclass(frozen=True)
class _SuitePlanner:
    """Decides the cases of one suite on one target.

    Attributes:
        has_orphan_row: Whether a row has no case. An edited query or id leaves one behind.
        usual_cost: What stands in for the cost of a case that has no row of its own.
    """

    builder: CaseBuilder
    committed: CommittedView
    stored_runs: StoredRuns
    entry: EntryPlan
    suite: Suite
    target: Target
    rows: Mapping[Variant, Mapping[str, Row]]
    narrowed: bool
    has_orphan_row: bool
    usual_cost: float | None

    def decide(self, case: TriggerCase | EvalCase) -> Iterator[Decision]:
        """The decision for the skill's own arm, then those for the arms it is compared with."""
        own, *others = (
            CaseKey(self.suite, case, v, self.target, self.entry.model) for v in self.rows
        )
        plan = self.builder.plan(own)
        decision = self._decide_own(plan) if isinstance(plan, CasePlan) else plan
        yield decision
        if isinstance(decision, Run | Reuse) and can_show_lift(self.builder.project, case):
            for twin in map(self.builder.plan, others):
                if isinstance(twin, CasePlan) and (made := self._decide_twin(twin, decision)):
                    yield made

    def _decide_own(self, plan: CasePlan) -> Decision:
        settings, row = plan.settings, self.rows[OWN].get(plan.key.case.id)
        state = freshness(row, self.entry.stored, plan)
        if not (settings.new or settings.modified or settings.failed):
            return self._run(plan, state, state.reason or "rerun", "whole")
        state = self._allowing_for_no_judge(plan, state)
        due = settings.new and not isinstance(state, Fresh)
        if settings.modified and self._is_modified(plan, row):
            return self._run(plan, state, "modified", "due")
        if settings.failed and row and row.status in ("fail", "error"):
            return self._run(plan, state, "failed", "due" if due else "chosen")
        if due:
            return self._run(plan, state, state.reason, "due")
        stands = isinstance(state, Fresh) or (
            row and row.error and not self._is_modified(plan, row)
        )
        return Reuse(plan.key, row) if row and stands else LeftOut(plan.key)

    def _decide_twin(self, plan: CasePlan, own: Run | Reuse) -> Decision | None:
        """A twin runs beside its case, or when it is itself due. None leaves it out."""
        settings, row = plan.settings, self.rows[plan.key.variant].get(plan.key.case.id)
        state = freshness(row, self.entry.stored, plan)
        if isinstance(own, Run):
            if reason := state.reason or ("refreshed" if settings.refresh else ""):
                return self._run(plan, state, reason, own.scope)
        else:
            state = self._allowing_for_no_judge(plan, state)
            if state.reason and (settings.new or (settings.failed and state.reason == ERRORED)):
                return self._run(plan, state, state.reason, "due")
        return Reuse(plan.key, row) if row and state.reason in ("", ERRORED) else None

    def _allowing_for_no_judge(self, plan: CasePlan, state: Freshness) -> Freshness:
        """To `--new --no-judge`, a judged row that is otherwise fresh has all it asks for."""
        if not plan.is_unjudged or plan.settings.failed:
            return state
        row = self.rows[plan.key.variant].get(plan.key.case.id)
        if not (row and row.notes.setup and row.notes.setup.judges):
            return state
        relaxed = freshness(row, self.entry.stored, plan, _counts_without_judge)
        return relaxed if isinstance(relaxed, Fresh) else state

    def _is_modified(self, plan: CasePlan, row: Row | None) -> bool:
        if row is None or self.entry.stored is None:
            return self.has_orphan_row
        could_not_start = row.status and row.skilltrial and not row.notes.fingerprint
        return bool(could_not_start) or self.committed.is_modified(plan, row, self.entry.stored)

    def _run(self, plan: CasePlan, state: Freshness, reason: str, scope: Scope) -> Run:
        self.builder.refuse_open_sandbox(self.suite)
        settings, row = plan.settings, self.rows[plan.key.variant].get(plan.key.case.id)
        if row and scope != "whole" and state.reason == ERRORED and isinstance(row, EvalRow):
            if row.notes.sample and (row.notes.sample.planned or 1) >= plan.sampling.runs:
                # The errors are those of a chosen rerun, and finishing it makes no new sample.
                scope = "chosen"
            # Finishing a row with fewer repeats than it began with would drop verdicts that it has.
            plan = replace(plan, sampling=AllRuns(max(plan.sampling.runs, row.notes.planned or 1)))
        cost = cost_of(row) if row else None
        run = Run(
            plan,
            reason,
            scope="chosen" if self.narrowed else scope,
            stored=row,
            is_rerun=not isinstance(state, Changed | Missing),
            is_short=state.reason == MORE_RUNS,
            cost_usd=self.usual_cost if cost is None else cost,
        )
        # A plain run measures the skill's own arm anew, however many runs are stored.
        adds = run.is_short and (settings.new or plan.key.variant is not OWN)
        if row and adds and not settings.refresh:
            batches = self.stored_runs.of(plan.key)
            return replace(run, done=trials_to_add_to(plan, row, run.scope, batches))
        if plan.is_unjudged and plan.key.variant is not OWN and row and not settings.refresh:
            # The results keep the judged twin, so the unjudged one is cached in the run folders.
            return replace(run, done=latest_trials(plan, self.stored_runs.of(plan.key)))
        return run


def _counts_without_judge(name: str) -> bool:
    """More runs do not count either, as unjudged ones could not be added to a judged row."""
    return name == PROGRAMS or not (name.startswith("judge.") or name == MORE_RUNS)


def _mean_cost(entry: EntryPlan) -> float | None:
    rows = entry.stored.results if entry.stored else ()
    costs = [cost for row in rows if (cost := cost_of(row)) is not None]
    return fmean(costs) if costs else None


def cost_of(row: Row) -> float | None:
    """What one run of a row's case cost, with its judge."""
    if not isinstance(row, EvalRow):
        return row.notes.run_cost_usd
    known = [part.cost_usd for part in (row.measured, row.notes.judge_measured) if part]
    return sum(filter(None, known)) if known and known[0] is not None else None

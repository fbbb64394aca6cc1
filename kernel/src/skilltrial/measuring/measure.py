"""`measure`: any variants of a skill on any cases, with no results file and no run folder."""

import contextlib
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from skilltrial.engine.execute import execute
from skilltrial.engine.hosting import start_workers
from skilltrial.engine.outcomes import case_outcome, row_without_trials
from skilltrial.engine.rows import CaseResult
from skilltrial.measuring.choosing import refuse_bad_variants, suites_of
from skilltrial.measuring.measurement import Measurement
from skilltrial.model.suite import EvalCase, Suite, TriggerCase
from skilltrial.model.variant import Variant
from skilltrial.planning.builder import NO_AGENT, CaseBuilder
from skilltrial.planning.case_plan import CaseKey, CasePlan
from skilltrial.planning.decisions import Broken, Decision, Run, Skip, runs_among
from skilltrial.planning.preview import preview
from skilltrial.project.project import Project
from skilltrial.results.events import CaseFinished, CaseOutcome, SweepEvent
from skilltrial.results.stored_trial import StoredTrial

Work = Literal["agent", "none"]


def measure(
    project: Project,
    variants: Iterable[Variant],
    cases: Iterable[Suite | TriggerCase | EvalCase],
    *,
    on_event: Callable[[SweepEvent], None] | None = None,
    settings: Mapping[str, Any] | None = None,
    folder: Path | None = None,
    work: Work = "agent",
) -> Measurement:
    """Runs each variant on each case, with a sweep's sandbox, retries and budget.

    It reads no stored result and records nothing. Raises ProblemError before any agent starts.

    Args:
        cases: Whole suites, or single cases. One that is in no suite of the project is for the
            skill that a variant names, or else for the project's only skill. All are run,
            whatever the filters say: `chosen_suites` gives those that the user asked for.
        on_event: Gets the plan, then the events of trials and cases. One that raises stops it.
        settings: Settings over the project's for this call, such as `repeats` or `max_cost`.
        folder: Where to keep the trials' files. By default they are gone when it returns.
        work: With "none" no agent runs, and each eval's workspace is graded as it was built.
    """
    variants = list(variants)
    refuse_bad_variants(variants)
    suites, listener = suites_of(project, variants, cases), on_event or (lambda event: None)
    project = project.reopen(settings) if settings else project
    with contextlib.closing(CaseBuilder(project)) as builder:
        decisions = [d for suite in suites for d in _decide(builder, suite, variants, work)]
        if runs_among(decisions) and not project.settings.dry_run:
            return _run(builder, decisions, listener, folder)
        listener(planned := preview(builder, decisions, project.settings.sandbox or ""))
        return Measurement(planned, [] if planned.dry_run else _outcomes(decisions, {}))


def _decide(
    builder: CaseBuilder, suite: Suite, variants: Sequence[Variant], work: Work
) -> Iterator[Decision]:
    for target in builder.targets.for_suite(suite) if work == "agent" else [NO_AGENT]:
        for case in suite.cases:
            for variant in variants:
                key = CaseKey(suite, case, variant, target, target.key)
                if work == "none" and isinstance(case, TriggerCase):
                    yield Skip(key, "only an agent can show that a skill fired")
                elif isinstance(plan := builder.plan(key), CasePlan):
                    builder.refuse_open_sandbox(suite)
                    yield Run(plan, "measure")
                else:
                    yield plan


def _run(
    builder: CaseBuilder,
    decisions: Sequence[Decision],
    listener: Callable[[SweepEvent], None],
    folder: Path | None,
) -> Measurement:
    runs, kept = runs_among(decisions), [Path(folder).resolve()] if folder else []
    for place in kept:
        place.mkdir(parents=True, exist_ok=True)
    with start_workers(builder, runs, hide=kept) as workers:
        listener(planned := preview(builder, decisions, workers.sandboxes, workers.jobs))
        # Each call has a folder of its own, so that it overwrites no trial of an earlier one.
        own = Path(tempfile.mkdtemp(prefix="trials-", dir=kept[0])) if kept else None
        collector = _Collector(own or workers.host.new_folder(), listener)
        ending = execute(runs, workers, collector)
    results = collector.results | {result.run: result for result in ending.failed}
    facts = (ending.halted, ending.interrupted, ending.trials, ending.cost_usd)
    return Measurement(planned, _outcomes(decisions, results), *facts)


def _outcomes(
    decisions: Sequence[Decision], results: Mapping[Run, CaseResult]
) -> list[CaseOutcome]:
    # Only the trials that get far enough learn the name of an agent's default model.
    named = {
        run.key.model: trial.record.model
        for run, result in results.items()
        for trial in result.trials
        if trial.record.result.reported_model
    }
    outcomes = []
    for decision in decisions:
        result = results.get(decision) if isinstance(decision, Run) else None
        row = result.row if result else None
        if isinstance(decision, Skip | Broken):
            row = row_without_trials(decision)
        model = named.get(decision.key.model, decision.key.model)
        outcomes.append(case_outcome(decision, model, row, result.trials if result else ()))
    return outcomes


class _Collector:
    """The engine's `Observer` in a measurement."""

    def __init__(self, folder: Path, listener: Callable[[SweepEvent], None]) -> None:
        self.folder = folder
        self.results: dict[Run, CaseResult] = {}
        self._listener = listener

    def place_of(self, run: Run, repeat: int) -> str:
        return run.plan.trial_id(repeat)[:16]

    def on_event(self, event: SweepEvent) -> None:
        self._listener(event)

    def on_trial(self, run: Run, trial: StoredTrial) -> None:
        """A trial is kept with its case, and nowhere else."""

    def on_case(self, result: CaseResult) -> None:
        self.results[result.run] = result
        (outcome,) = _outcomes([result.run], {result.run: result})
        self._listener(CaseFinished(outcome))

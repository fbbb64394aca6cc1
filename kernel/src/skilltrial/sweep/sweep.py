"""A whole sweep: check, plan, measure, record and say how it ended."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.model.suite import Suite
from skilltrial.planning.builder import CaseBuilder
from skilltrial.planning.decisions import EntryPlan, LeftOut, decisions_in, runs_among
from skilltrial.planning.entries import suites_to_run
from skilltrial.planning.planner import plan_sweep
from skilltrial.planning.preview import preview
from skilltrial.project.checks import apply_rules, suite_problems
from skilltrial.project.project import Project
from skilltrial.project.settings import Settings
from skilltrial.results.events import Planned, SweepEvent, SweepOutcome
from skilltrial.sweep.checking import run_checks, validate
from skilltrial.sweep.estimates import Estimates
from skilltrial.sweep.event_bus import EventBus
from skilltrial.sweep.recorder import Recorder

Planner = Callable[[CaseBuilder, Sequence[Suite]], list[EntryPlan]]


def plan(project: Project) -> Planned:
    """What `run` would do. It starts no agent and changes nothing. Raises ProblemError."""
    with contextlib.closing(CaseBuilder(project)) as builder:
        return _dry_plan(builder, plan_sweep(builder, suites_to_run(project)))


def run(project: Project, on_event: Callable[[SweepEvent], None] | None = None) -> SweepOutcome:
    """Runs what the project's settings choose, and saves the results. It prints nothing.

    Raises ProblemError for bad input, before any agent starts.
    """
    return sweep(project, EventBus(project, (), on_event))


def sweep(project: Project, events: EventBus, planner: Planner = plan_sweep) -> SweepOutcome:
    if project.settings.tier == "checks":
        return validate(project, events)
    began = time.monotonic()
    suites = suites_to_run(project)
    checked = run_checks(project, events) if project.settings.tier == "all" else None
    problems = checked.problems if checked else _loading_problems(project, suites)
    with contextlib.closing(CaseBuilder(project)) as builder:
        entries = planner(builder, suites)
        if project.settings.dry_run:
            events.emit(_dry_plan(builder, entries))
            outcome = SweepOutcome(0, problems=problems)
        elif project.settings.count_only:
            outcome = _count_tokens(builder, entries)
        else:
            outcome = _measure_and_record(builder, entries, events)
            outcome = replace(outcome, problems=[*problems, *outcome.problems])
            warnings = events.planned.warnings if events.planned else ()
            outcome = replace(outcome, exit_code=_exit_code(outcome, warnings, project.settings))
    return events.conclude(replace(outcome, seconds=time.monotonic() - began))


def _dry_plan(builder: CaseBuilder, entries: Sequence[EntryPlan]) -> Planned:
    from skilltrial.sweep.recovery import UnsavedTrials

    recovered = map(UnsavedTrials(builder.project).recover, entries)
    return preview(builder, decisions_in(recovered), builder.project.settings.sandbox or "")


def _loading_problems(project: Project, suites: Sequence[Suite]) -> list[Problem]:
    found = [
        *project.warnings,
        *suite_problems(project, suites),
        *project.plugins.warnings.values(),
    ]
    return apply_rules(found, project.settings.rules)


def _count_tokens(builder: CaseBuilder, entries: Sequence[EntryPlan]) -> SweepOutcome:
    estimates = Estimates(builder.project, builder.targets.credentials)
    runs = runs_among(decisions_in(entries))
    estimates.start(run.key for run in runs)
    estimates.finish(3600)
    entries = [replace(e, decisions=tuple(runs_among(e.decisions))) for e in entries]
    recorder = Recorder(builder, [entry for entry in entries if entry.decisions], estimates)
    recorder.add_counts(runs)
    for entry in recorder.unsaved():
        recorder.save(entry)
    problems = list(recorder.problems)
    uncounted = {run.key.target.key: run.key.target for run in runs if not estimates.of(run.key)}
    for key, target in uncounted.items():
        why = estimates.faults.get(target.provider or "", "its provider offers no count")
        problems.append(Problem(f"the tokens of {key} were not counted: {why}"))
    counted = [replace(case, status="skipped") for case in recorder.outcomes() if case.row]
    return SweepOutcome(3 if problems else 0, counted, problems, written=list(recorder.written))


def _measure_and_record(
    builder: CaseBuilder, entries: Sequence[EntryPlan], events: EventBus
) -> SweepOutcome:
    """The outcome has exit code 3 if results could not be saved, and else 0 for now."""
    decisions = decisions_in(entries)
    if all(isinstance(decision, LeftOut) for decision in decisions):
        remedy = "Run with --new, or without --modified and --failed."
        raise ProblemError(Problem("nothing to run, and no fresh result is stored", remedy=remedy))
    estimates = Estimates(builder.project, builder.targets.credentials)
    if runs_among(decisions):
        # A sweep with nothing to run need not load the engine.
        from skilltrial.sweep.running import run_trials

        recorder, outcome = run_trials(builder, entries, estimates, events)
    else:
        events.emit(preview(builder, decisions))
        recorder, outcome = Recorder(builder, entries, estimates), SweepOutcome(0)
        for entry in recorder.unsaved():
            recorder.save(entry)
    caveats = dict.fromkeys(builder.targets.caveat(entry.target) for entry in entries)
    return replace(
        outcome,
        exit_code=3 if recorder.problems else 0,
        cases=list(recorder.outcomes()),
        problems=[*recorder.problems, *recorder.version_warnings()],
        caveats=list(filter(None, caveats)),
        written=list(recorder.written),
    )


def _exit_code(outcome: SweepOutcome, warnings: Sequence[Problem], settings: Settings) -> int:
    """The table of exit codes. Only the skill's own arm counts."""
    if outcome.interrupted:
        return 130
    statuses = {case.status for case in outcome.cases if case.arm == "with_skill"}
    cut_short = outcome.halted and any(case.row is None for case in outcome.cases)
    if outcome.exit_code == 3 or cut_short or "error" in statuses or statuses == {"skipped"}:
        return 3
    serious = any(p.severity == "error" or settings.strict for p in (*outcome.problems, *warnings))
    failed = serious or "fail" in statuses or (settings.strict and "skipped" in statuses)
    return int(failed and not settings.exit_zero)

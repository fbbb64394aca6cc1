"""A whole sweep: check, plan, run, save and report."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.contracts.executor import Executor
from skilltrial.engine.scheduler import Scheduler
from skilltrial.model.suite import Suite
from skilltrial.model.trial import Trial
from skilltrial.planning.planner import Planner, suites_to_run
from skilltrial.planning.preview import preview, sweep_jobs
from skilltrial.planning.work import Group
from skilltrial.project.checks import apply_rules, suite_problems
from skilltrial.project.project import Project
from skilltrial.project.settings import Settings
from skilltrial.results.events import Planned, SweepEvent, SweepOutcome
from skilltrial.sweep.estimates import Estimates
from skilltrial.sweep.event_bus import EventBus, run_checks
from skilltrial.sweep.journal import Journal, UnsavedTrials, prune
from skilltrial.sweep.recorder import Recorder, exit_code
from skilltrial.trial.host import Host
from skilltrial.trial.sandboxes import choose_sandbox
from skilltrial.trial.services import HostConfig

_MOST_JOBS = 256
_WAIT_FOR_COUNTS = 15.0
_FOR_HOSTS = {
    *("env", "retries", "refresh", "keep_workspaces", "hide"),
    *("providers", "plugins", "disabled_plugins", "prefer_plugins"),
}


def plan(project: Project) -> Planned:
    """What `run` would do. It starts no agent and changes nothing. Raises ProblemError."""
    planner = Planner(project)
    with contextlib.closing(planner.old_skills):
        planner.plan(suites_to_run(project))
        UnsavedTrials(project.root).recover(_running(planner), replays=True)
        return preview(planner, project.settings.sandbox or "")


def run(project: Project, on_event: Callable[[SweepEvent], None] | None = None) -> SweepOutcome:
    """Runs what the project's settings choose, and saves the results. It prints nothing.

    Raises ProblemError for bad input, before any agent starts.
    """
    return sweep(project, EventBus(project, (), on_event))


def sweep(project: Project, events: EventBus, planner: Planner | None = None) -> SweepOutcome:
    """`planner` decides what runs; by default the settings do."""
    if project.settings.tier == "checks":
        return events.conclude(run_checks(project, events))
    began = time.monotonic()
    suites = suites_to_run(project)
    checked = run_checks(project, events) if project.settings.tier == "all" else None
    problems = checked.problems if checked else _loading_problems(project, suites)
    planner = planner or Planner(project)
    with contextlib.closing(planner.old_skills):
        planner.plan(suites)
        if project.settings.dry_run:
            UnsavedTrials(project.root).recover(_running(planner), replays=True)
            events.emit(preview(planner, project.settings.sandbox or ""))
            outcome = SweepOutcome(0, problems=problems)
        elif project.settings.count_only:
            outcome = _count(planner, events)
        else:
            outcome = _execute(planner, events, problems)
    return events.conclude(replace(outcome, seconds=time.monotonic() - began))


def _loading_problems(project: Project, suites: Sequence[Suite]) -> list[Problem]:
    found = [
        *project.warnings,
        *suite_problems(project, suites),
        *project.plugins.warnings.values(),
    ]
    return apply_rules(found, project.settings.rules)


def _running(planner: Planner) -> list[Group]:
    return [group for unit in planner.units for group in unit.groups if group.trial]


def _count(planner: Planner, events: EventBus) -> SweepOutcome:
    estimates = Estimates(planner.project, planner.targets.credentials)
    recorder = Recorder(planner, estimates, events.emit)
    groups = _running(planner)
    estimates.start(groups)
    estimates.finish(3600)
    recorder.count_only()
    uncounted = {group.unit.target.key: group.unit.target for group in groups if not group.row}
    for key, target in uncounted.items():
        why = estimates.faults.get(target.provider or "", "its provider offers no count")
        recorder.problems.append(Problem(f"the tokens of {key} were not counted: {why}"))
    counted = [replace(o, status="skipped") for o in recorder.outcomes() if o.row and not o.cached]
    code = 3 if recorder.problems else 0
    return SweepOutcome(code, counted, recorder.problems, written=list(recorder.written))


def _execute(planner: Planner, events: EventBus, found: Sequence[Problem]) -> SweepOutcome:
    project, settings = planner.project, planner.project.settings
    if not planner.units:
        remedy = "Run with --new, or without --modified and --failed."
        raise ProblemError(Problem("nothing to run, and no fresh result is stored", remedy=remedy))
    estimates = Estimates(project, planner.targets.credentials)
    recorder = Recorder(planner, estimates, events.emit)
    recorder.open()
    outcome = SweepOutcome(0)
    if groups := _running(planner):
        outcome = _run_trials(planner, groups, recorder, estimates, events)
    else:
        events.emit(preview(planner))
        recorder.close()
    problems = [*found, *recorder.problems, *recorder.version_warnings()]
    cases = recorder.outcomes()
    cut_short = outcome.halted and any(case.row is None for case in cases)
    unattached = events.planned.warnings if events.planned else ()
    serious = [p for p in (*problems, *unattached) if p.severity == "error" or settings.strict]
    code = exit_code(
        cases,
        incomplete=bool(cut_short or recorder.failed_to_save),
        failed=bool(serious),
        strict=settings.strict,
    )
    return replace(
        outcome,
        exit_code=130 if outcome.interrupted else 0 if code == 1 and settings.exit_zero else code,
        cases=cases,
        problems=problems,
        caveats=list(dict.fromkeys(filter(None, map(recorder.caveat, planner.units)))),
        written=list(recorder.written),
    )


def _run_trials(
    planner: Planner,
    groups: list[Group],
    recorder: Recorder,
    estimates: Estimates,
    events: EventBus,
) -> SweepOutcome:
    project = planner.project
    executor: Executor = project.plugins.get("executor", project.settings.executor)
    leftovers = UnsavedTrials(project.root)
    leftovers.recover(groups, replays=not executor.remote)
    trials = [group.trial for group in groups if group.trial]
    replays = {g.trial_id(n): path for g in groups for n, path in g.replays.items()}
    with open_host(planner, trials, replays) as host, contextlib.closing(executor):
        wanted = sweep_jobs(groups, _MOST_JOBS if executor.remote else None)
        jobs = executor.start(host, _samples(groups), wanted)
        sandboxes = {
            t.sandbox
            or ("" if executor.remote else choose_sandbox(project.plugins, host.environment).name)
            for t in trials
        }
        events.emit(preview(planner, ", ".join(sorted(sandboxes)), jobs))
        if project.settings.estimate:
            estimates.start(groups)
        with contextlib.closing(Journal(project.root)) as journal:
            recorder.journal = journal
            for group in groups:
                journal.adopt(group)
            leftovers.hand_over(t.record for group in groups for t in group.results.values())
            scheduler = Scheduler(project, executor, journal, events.emit, recorder.finish)
            try:
                scheduler.run(groups, jobs)
                estimates.finish(
                    0 if scheduler.interrupted or scheduler.halted else _WAIT_FOR_COUNTS
                )
            except KeyboardInterrupt:
                scheduler.interrupted = True
            finally:
                recorder.close()
                leftovers.hand_over(t.record for group in groups for t in group.results.values())
    prune(project.root, project.settings.keep_runs)
    return SweepOutcome(
        0,
        run=journal.run,
        halted=scheduler.halted,
        interrupted=scheduler.interrupted,
        trials=scheduler.finished,
        cost_usd=scheduler.cost_usd,
    )


@contextlib.contextmanager
def open_host(
    planner: Planner, trials: Sequence[Trial], replays: dict[str, Path]
) -> Iterator[Host]:
    """This machine, holding the files of these trials."""
    project, old = planner.project, planner.old_skills
    shared = project.settings.model_dump(include=_FOR_HOSTS, exclude_unset=True)
    hidden: tuple[Path, ...] = planner.hasher.hidden_paths.hidden(old.folders)
    config = HostConfig(root=project.root, hidden=hidden, settings=Settings(**shared))
    credentials = planner.targets.credentials
    host = Host(config, project.environment, credentials=credentials, replays=replays)
    with contextlib.closing(host):
        planner.hasher.publish(trials, host.content)
        old.close()
        yield host


def _samples(groups: Sequence[Group]) -> list[Trial]:
    """One trial for each mix of model, judges and sandbox."""
    samples = {}
    for group in groups:
        if (trial := group.trial) and group.counted() is None:
            repeat = next((n for n in group.missing() if n not in group.replays), 1)
            mix = (trial.target, trial.judges, trial.sandbox, trial.sandbox_options)
            key = (repr(mix), repeat in group.replays)
            if key not in samples:
                samples[key] = trial.model_copy(update={"id": group.trial_id(repeat)})
    return list(samples.values())

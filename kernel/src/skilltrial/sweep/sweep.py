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
from skilltrial.sweep.event_bus import Audience, run_checks
from skilltrial.sweep.journal import Journal, Leftovers, prune
from skilltrial.sweep.recorder import Ledger, exit_code
from skilltrial.trial.host import host_of
from skilltrial.trial.machine import HostConfig, Machine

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
        Leftovers(project.root).offer_to(_running(planner), replays=True)
        return preview(planner, project.settings.sandbox or "")


def run(project: Project, on_event: Callable[[SweepEvent], None] | None = None) -> SweepOutcome:
    """Runs what the project's settings choose, and saves the results. It prints nothing.

    Raises ProblemError for bad input, before any agent starts.
    """
    return sweep(project, Audience(project, (), on_event))


def sweep(project: Project, audience: Audience, planner: Planner | None = None) -> SweepOutcome:
    """`planner` decides what runs; by default the settings do."""
    if project.settings.tier == "checks":
        return audience.conclude(run_checks(project, audience))
    began = time.monotonic()
    suites = suites_to_run(project)
    checked = run_checks(project, audience) if project.settings.tier == "all" else None
    problems = checked.problems if checked else _loading_problems(project, suites)
    planner = planner or Planner(project)
    with contextlib.closing(planner.old_skills):
        planner.plan(suites)
        if project.settings.dry_run:
            Leftovers(project.root).offer_to(_running(planner), replays=True)
            audience.emit(preview(planner, project.settings.sandbox or ""))
            outcome = SweepOutcome(0, problems=problems)
        elif project.settings.count_only:
            outcome = _count(planner, audience)
        else:
            outcome = _execute(planner, audience, problems)
    return audience.conclude(replace(outcome, seconds=time.monotonic() - began))


def _loading_problems(project: Project, suites: Sequence[Suite]) -> list[Problem]:
    found = [
        *project.warnings,
        *suite_problems(project, suites),
        *project.plugins.warnings.values(),
    ]
    return apply_rules(found, project.settings.rules)


def _running(planner: Planner) -> list[Group]:
    return [group for unit in planner.units for group in unit.groups if group.trial]


def _count(planner: Planner, audience: Audience) -> SweepOutcome:
    estimates = Estimates(planner.project, planner.targets.credentials)
    ledger = Ledger(planner, estimates, audience.emit)
    groups = _running(planner)
    estimates.start(groups)
    estimates.finish(3600)
    ledger.count_only()
    uncounted = {group.unit.target.key: group.unit.target for group in groups if not group.row}
    for key, target in uncounted.items():
        why = estimates.faults.get(target.provider or "", "its provider offers no count")
        ledger.problems.append(Problem(f"the tokens of {key} were not counted: {why}"))
    counted = [replace(o, status="skipped") for o in ledger.outcomes() if o.row and not o.cached]
    code = 3 if ledger.problems else 0
    return SweepOutcome(code, counted, ledger.problems, written=list(ledger.written))


def _execute(planner: Planner, audience: Audience, found: Sequence[Problem]) -> SweepOutcome:
    project, settings = planner.project, planner.project.settings
    if not planner.units:
        remedy = "Run with --new, or without --modified and --failed."
        raise ProblemError(Problem("nothing to run, and no fresh result is stored", remedy=remedy))
    estimates = Estimates(project, planner.targets.credentials)
    ledger = Ledger(planner, estimates, audience.emit)
    ledger.open()
    outcome = SweepOutcome(0)
    if groups := _running(planner):
        outcome = _run_trials(planner, groups, ledger, estimates, audience)
    else:
        audience.emit(preview(planner))
        ledger.close()
    problems = [*found, *ledger.problems, *ledger.version_warnings()]
    cases = ledger.outcomes()
    cut_short = outcome.halted and any(case.row is None for case in cases)
    unattached = audience.planned.warnings if audience.planned else ()
    serious = [p for p in (*problems, *unattached) if p.severity == "error" or settings.strict]
    code = exit_code(
        cases,
        incomplete=bool(cut_short or ledger.failed_to_save),
        failed=bool(serious),
        strict=settings.strict,
    )
    return replace(
        outcome,
        exit_code=130 if outcome.interrupted else 0 if code == 1 and settings.exit_zero else code,
        cases=cases,
        problems=problems,
        caveats=list(dict.fromkeys(filter(None, map(ledger.caveat, planner.units)))),
        written=list(ledger.written),
    )


def _run_trials(
    planner: Planner, groups: list[Group], ledger: Ledger, estimates: Estimates, audience: Audience
) -> SweepOutcome:
    project = planner.project
    executor: Executor = project.plugins.get("executor", project.settings.executor)
    leftovers = Leftovers(project.root)
    leftovers.offer_to(groups, replays=not executor.remote)
    trials = [group.trial for group in groups if group.trial]
    with open_machine(planner, trials) as machine, contextlib.closing(executor):
        machine.replays = {g.trial_id(n): path for g in groups for n, path in g.replays.items()}
        wanted = sweep_jobs(groups, _MOST_JOBS if executor.remote else None)
        jobs = executor.start(host_of(machine), _samples(groups), wanted)
        sandboxes = {
            t.sandbox or ("" if executor.remote else machine.sandbox().name) for t in trials
        }
        audience.emit(preview(planner, ", ".join(sorted(sandboxes)), jobs))
        if project.settings.estimate:
            estimates.start(groups)
        with contextlib.closing(Journal(project.root)) as journal:
            ledger.journal = journal
            for group in groups:
                journal.adopt(group)
            leftovers.hand_over(t.record for group in groups for t in group.results.values())
            scheduler = Scheduler(project, executor, journal, audience.emit, ledger.finish)
            try:
                scheduler.run(groups, jobs)
                estimates.finish(
                    0 if scheduler.interrupted or scheduler.halted else _WAIT_FOR_COUNTS
                )
            except KeyboardInterrupt:
                scheduler.interrupted = True
            finally:
                ledger.close()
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
def open_machine(planner: Planner, trials: Sequence[Trial]) -> Iterator[Machine]:
    """This machine, holding the files of these trials."""
    project, old = planner.project, planner.old_skills
    shared = project.settings.model_dump(include=_FOR_HOSTS, exclude_unset=True)
    hidden: tuple[Path, ...] = planner.sealer.privacy.hidden(old.folders)
    config = HostConfig(root=project.root, hidden=hidden, settings=Settings(**shared))
    credentials = planner.targets.credentials
    machine = Machine(config, project.environment, plugins=project.plugins, credentials=credentials)
    with contextlib.closing(machine):
        planner.sealer.publish(trials, machine.content)
        old.close()
        yield machine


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

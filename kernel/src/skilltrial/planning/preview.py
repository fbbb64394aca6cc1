"""The plan as users see it, before anything is spent."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean

from skilltrial.base.problems import Problem
from skilltrial.model.suite import EvalCase
from skilltrial.planning.planner import Planner
from skilltrial.planning.work import Group, Unit
from skilltrial.results.events import Planned
from skilltrial.results.model import EvalRow, Row, Setup
from skilltrial.results.run_folder import list_runs
from skilltrial.trial.environment import references

_USUAL_JOBS = 8
_MEMORY_PER_JOB = 512 * 1024 * 1024


def default_jobs() -> int:
    """Trials wait on a model, so memory and rate limits bound them, not cores."""
    limits = []
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", path).read_text()))
    return max(1, min([_USUAL_JOBS, *(limit // 2 // _MEMORY_PER_JOB for limit in limits)]))


def sweep_jobs(groups: Sequence[Group], usual: int | None = None) -> int:
    """A suite's own limit holds for its trials, and the sweep takes the highest."""
    usual = usual or default_jobs()
    return max((group.settings.jobs or usual for group in groups if group.trial), default=1)


def preview(planner: Planner, sandbox: str = "", jobs: int | None = None) -> Planned:
    groups = [group for unit in planner.units for group in unit.groups]
    running = [group for group in groups if group.trial]
    trials, costs = [], []
    usual = _usual_costs(planner)
    for group in running:
        group.seconds = group.stored.seconds if group.stored else None
        repeats = list(group.missing()) if group.counted() is None else []
        trials += [group.describe(repeat) for repeat in repeats]
        costs += [cost for n in repeats if (cost := _likely_cost(group, n, usual)) is not None]
    notes = [
        *(note for group in running for note in _notes(planner, group)),
        *_savings(planner, running),
    ]
    warnings = [*planner.targets.warnings, *_warnings(planner, running)]
    return Planned(
        trials=trials,
        skipped=[group.describe() for group in groups if group.skip],
        broken=[group.describe() for group in groups if group.error],
        cached=sum(not (g.trial or g.skip or g.error) for g in groups),
        recovered=len({t.record.result.trial_id for g in running for t in g.results.values()}),
        cost_usd=sum(costs) if costs else None,
        costed=len(costs),
        jobs=jobs or sweep_jobs(groups),
        sandbox=sandbox,
        notes=list(dict.fromkeys(notes)),
        warnings=list(dict.fromkeys(warnings)),
        dry_run=planner.project.settings.dry_run,
    )


def _usual_costs(planner: Planner) -> dict[Unit, float]:
    """What stands in for the cost of a case that has no row of its own."""
    rows = {unit: unit.stored.results for unit in planner.units if unit.stored}
    known = {unit: [c for row in rows[unit] if (c := _cost(row)) is not None] for unit in rows}
    return {unit: fmean(costs) for unit, costs in known.items() if costs}


def _likely_cost(group: Group, repeat: int, usual: Mapping[Unit, float]) -> float | None:
    row = group.stored
    if repeat in group.replays and group.trial:
        judged = row.notes.judge_measured if row else None
        return (judged.cost_usd if judged else None) if any(group.trial.judges) else 0
    own = _cost(row) if row else None
    return usual.get(group.unit) if own is None else own


def _savings(planner: Planner, running: Sequence[Group]) -> Iterator[str]:
    """Runs that the user may not want to pay for."""
    evals = [
        g for g in running if g.arm == "with_skill" and g.unit.tier == "evals" and not g.replays
    ]
    plugins, ungraded = planner.project.plugins, 0
    for group in evals:
        specs = group.trial.case.assertions if group.trial else ()
        off = not group.settings.judge
        ungraded += all(off and plugins.assertion(spec.type).judged for spec in specs)
    if ungraded:
        yield f"{ungraded} of the evals have nothing to grade: they run, and end as skipped"
    stale = [
        g for g in evals if g.stored and g.stored.notes.fingerprint not in (None, g.fingerprint)
    ]
    records = (t.record for run in list_runs(planner.project.root) if stale for t in run.trials())
    ran = {
        (r.model, r.run_fingerprint, _agent_side(r.setup)) for r in records if not r.result.error
    }
    wanted = [(g.unit.key, g.trial.run_fingerprint, _agent_side(g.setup)) for g in stale if g.trial]
    if count := sum(key in ran for key in wanted):
        yield f"{count} of the evals changed only in grading: `skilltrial regrade` runs no agent"


def _agent_side(setup: Setup | None) -> str:
    return setup.model_dump_json(exclude={"judges", "judge_votes"}) if setup else ""


def _cost(row: Row) -> float | None:
    if not isinstance(row, EvalRow):
        return row.notes.run_cost_usd
    known = [part.cost_usd for part in (row.measured, row.notes.judge_measured) if part]
    return sum(filter(None, known)) if known and known[0] is not None else None


def _notes(planner: Planner, group: Group) -> Iterator[str]:
    """A suite is code, so what it sets and where it sends a key is said aloud."""
    name, case, trial = group.suite.name, group.case, group.trial
    assert trial
    for target in filter(None, (trial.target, *trial.judges)):
        if target.base_url:
            yield f"{target.key} is reached at {_without_secrets(target.base_url)}"
    if trial.target.harness_options:
        yield f"{name} sets its own options for the harness {trial.target.harness}"
    if address := trial.sandbox_options.get("base_url"):
        yield f"{name} uses the sandbox service at {_without_secrets(str(address))}"
    harness = planner.targets.harness(trial.target)
    if given := [n for n in harness.variables if n in planner.project.environment]:
        yield f"{harness.name} is given your {', '.join(given)}"
    if not isinstance(case, EvalCase):
        return
    if case.env:
        yield f"{name} sets {', '.join(case.env)}"
    passed = set(case.required_env)
    for server in case.mcp_servers:
        passed |= references([server.url or "", *server.env.values(), *server.headers.values()])
        if server.url:
            yield f"{name} uses the MCP server at {_without_secrets(server.url)}"
    if passed:
        yield f"{name} is given your {', '.join(sorted(passed))}"
    if case.allowed_tools is not None and "allowed_tools" not in harness.abilities:
        yield f"{name} has allowed_tools, which {trial.target.harness} does not enforce"


def _without_secrets(url: str) -> str:
    scheme, separator, rest = url.partition("?")[0].rpartition("://")
    host, slash, path = rest.partition("/")
    return f"{scheme}{separator}{host.rpartition('@')[2]}{slash}{path}"


def _warnings(planner: Planner, running: Sequence[Group]) -> Iterator[Problem]:
    settings = planner.project.settings
    if planner.left_out:
        cause = (
            f"{planner.left_out} of the cases have no fresh result, and are not part of this run"
        )
        remedy = "`skilltrial run --new` measures them."
        yield Problem(cause, remedy=remedy, severity="warning", rule="not-measured")
    triggers = any(unit.tier == "triggers" for unit in planner.units)
    if planner.project.origin("runs") == "flag" and not triggers:
        cause, remedy = "--runs has no effect, as no trigger is chosen", "For evals, use --repeats."
        yield Problem(cause, remedy=remedy, severity="warning", rule="unused-flag")
    firsts = {group.unit.target.key: group for group in running}
    for key, group in firsts.items():
        model = group.unit.target.model
        if settings.max_cost is not None and model and model.input_per_mtok is None:
            remedy = "Give it prices in skilltrial.toml."
            yield Problem(f"--max-cost cannot count {key}", None, None, remedy, "warning", "models")
        if settings.dry_run and (fault := planner.targets.fault(group.unit.target, group.suite)):
            yield Problem(fault.message, None, None, fault.remedy, "warning", "models")

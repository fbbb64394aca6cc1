"""What is known before anything is spent: check findings and the plan."""

from collections import Counter
from collections.abc import Iterable

from skilltrial.api import ChecksFinished, Planned, PlannedTrial, Problem, wording
from skilltrial_reporter_terminal.screen import Screen, one_line

ARM_WORDS = {"with_skill": "", "without_skill": "baseline", "old_skill": "old skill"}


def show_problems(screen: Screen, problems: Iterable[Problem]) -> None:
    for problem in problems:
        rule = f" [{problem.rule}]" if problem.rule else ""
        colour = "red" if problem.severity == "error" else "yellow"
        screen.say(problem.describe() + rule, label=f"{problem.severity}: ", colour=colour)


def show_checks(screen: Screen, checks: ChecksFinished) -> None:
    counts = Counter(problem.severity for problem in checks.problems)
    found = ", ".join(wording.counted(n, severity) for severity, n in sorted(counts.items()))
    scope = f"{wording.counted(checks.skills, 'skill')}, {wording.counted(checks.suites, 'suite')}"
    colour = "red" if counts["error"] else "yellow" if counts else "green"
    screen.say(f"{found or 'no findings'} ({scope})", label="Checks: ", colour=colour)


def case_name(skill: str, tier: str, case: str, arm: str, limit: int = 400) -> str:
    """`skill eval id`, or `skill trigger "query"`, with the arm unless it is the skill's own."""
    what = f'trigger "{one_line(case, limit)}"' if tier == "triggers" else f"eval {case}"
    return f"{skill} {what}" + (f" ({ARM_WORDS[arm]})" if ARM_WORDS[arm] else "")


def trial_name(trial: PlannedTrial, limit: int = 400) -> str:
    return case_name(trial.skill, trial.tier, trial.case, trial.arm, limit)


def show_plan(screen: Screen, plan: Planned) -> None:
    total = len(plan.trials)
    most = "up to " if any(trial.tier == "triggers" for trial in plan.trials) else ""
    parts = [f"{most}{wording.counted(total, 'trial')}" if total else "nothing to run"]
    if total:
        parts += [f"{plan.jobs} at once", *([f"sandbox {plan.sandbox}"] if plan.sandbox else [])]
    screen.say(", ".join(parts), label="Plan: ", colour="bold")
    for line in (*_by_model(plan), *_savings(plan), *_estimate(plan), *plan.notes):
        screen.say(line, indent=2)
    for label, trials in (("skipped: ", plan.skipped), ("cannot start: ", plan.broken)):
        by_reason: dict[str, dict[str, None]] = {}
        for trial in trials:
            name = case_name(trial.skill, trial.tier, trial.case, "with_skill", 60)
            by_reason.setdefault(trial.reason, {})[name] = None
        for reason, names in by_reason.items():
            which = next(iter(names)) if len(names) == 1 else wording.counted(len(names), "case")
            screen.say(f"{which}: {reason}", label=label, colour="yellow", indent=2)


def _by_model(plan: Planned) -> Iterable[str]:
    models: dict[tuple[str, str], Counter[str]] = {}
    for trial in plan.trials:
        run = f"{ARM_WORDS[trial.arm] or trial.tier[:-1]} run"
        kind = "regrade" if trial.reason == "regrade" else run
        models.setdefault((trial.model, trial.harness), Counter())[kind] += 1
    for (model, harness), kinds in models.items():
        runs = ", ".join(wording.counted(number, kind) for kind, number in kinds.items())
        yield f"{model} on {harness}: {runs}" if harness else f"{model}: {runs}"


def _savings(plan: Planned) -> Iterable[str]:
    if plan.cached:
        yield f"cached: {wording.counted(plan.cached, 'fresh result')}, not run again"
    if plan.recovered:
        finished = wording.counted(plan.recovered, "finished trial")
        yield f"reused: {finished} of an earlier or interrupted sweep"


def _estimate(plan: Planned) -> Iterable[str]:
    if plan.cost_usd is not None and plan.costed:
        whole = plan.costed >= len(plan.trials)
        part = "" if whole else f" for the {wording.counted(plan.costed, 'trial')} with a history"
        yield f"estimated cost: {wording.dollars(plan.cost_usd)}{part}, from stored results"
    elif plan.trials:
        yield "estimated cost: unknown, as no stored result has a cost"


def show_trials(screen: Screen, plan: Planned) -> None:
    """The listing of a dry run."""
    model = None
    runs = Counter((trial.model, trial_name(trial), trial.reason) for trial in plan.trials)
    for (key, name, reason), number in sorted(runs.items(), key=lambda item: item[0][0]):
        if key != model:
            model = key
            screen.say(model, colour="bold")
        screen.say(f"{name}{f' x{number}' if number > 1 else ''}: {reason}", indent=2)
    screen.say("Dry run: nothing was started.")

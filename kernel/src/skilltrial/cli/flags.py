"""The flags of the commands that run or grade trials."""

from typing import Any

from skilltrial.base.flag import Flag
from skilltrial.cli.commands import JSON


def _value(names: str, setting: str, metavar: str, text: str, *, many: bool = False) -> list[Flag]:
    """The first name is shown. The others are how the tools that this one replaces spell it."""
    first, *others = names.split()
    aliases = [Flag((name,), setting, repeatable=many, hidden=True) for name in others]
    return [Flag((first,), setting, text, metavar=metavar, repeatable=many), *aliases]


def _switch(name: str, setting: str, text: str, value: Any = True) -> Flag:
    return Flag((name,), setting, text, value=value)


EVAL = _value("--eval", "eval", "GLOB", "Only these evals, by id.", many=True)
MODEL = _value("--model --models", "models", "PROVIDER/ID[@HARNESS]", "A model.", many=True)
HARNESS = _value("--harness --harnesses", "harnesses", "NAME", "The agent to use.", many=True)
SANDBOX = _value("--sandbox", "sandbox", "NAME", "By default, the first that works.")
ENV = _value("--env", "env", "NAME[=VALUE]", "A variable to give the agent.", many=True)
JOBS = _value("--jobs --workers", "jobs", "N", "Trials at once, 1 to 256.")
JUDGE_MODEL = _value("--judge-model", "judge_model", "PROVIDER/ID", "The model that judges.")
STRICT = _switch("--strict", "strict", "Also fail on warnings and skipped cases.")

EXIT_ZERO = _switch("--exit-zero", "exit_zero", "Exit 0 when a check or case fails.")

VERDICT = (JSON, STRICT, EXIT_ZERO)
REPORTS = (
    *_value("--format", "formats", "NAME", "A report to write.", many=True),
    *_value("--output-dir", "output_dir", "DIR", "Where reports go."),
)
GRADING = (
    *EVAL,
    *MODEL,
    *JUDGE_MODEL,
    _switch("--no-judge", "judge", "Skip the assertions that need a judge.", False),
    *_value("--judge-votes", "judge_votes", "N", "Judge conversations that vote (1)."),
    *_value("--api-key", "api_key", "KEY", "A key for the models' one provider."),
    *_value("--base-url", "base_url", "URL", "An address for the models' one provider."),
    *ENV,
    *_value("--timeout", "timeout", "SECONDS", "For each trial (120 a trigger, 600 an eval)."),
    *_value("--against", "against", "REF_OR_DIR", "Compare with another version of the skill."),
    *JOBS,
    *_value("--retries", "retries", "N", "Retries after a transient fault (2)."),
    *_value("--max-cost", "max_cost", "USD", "Start no trial past this cost."),
    _switch("--dry-run", "dry_run", "Show the plan and stop."),
    *SANDBOX,
    _switch("--keep-workspaces", "keep_workspaces", "Do not remove workspaces."),
    *_value("--results-format", "results_format", "EXT", "The format of results files."),
    _switch("--refresh", "refresh", "Rewrite unchanged results, and redo baselines."),
    *REPORTS,
    *VERDICT,
)
RUNNING = (
    _switch("--new", "new", "Run cases whose result is missing, errored or stale."),
    _switch("--modified", "modified", "Run cases whose case or skill changed."),
    _switch("--failed", "failed", "Run cases that did not pass."),
    *HARNESS,
    *_value("--max-turns", "max_turns", "N", "Model turns for an eval."),
    *_value("--runs", "runs", "N", "Runs of each trigger query (3)."),
    _switch("--all-runs", "all_runs", "Make every run, even once the verdict is settled."),
    *_value("--trigger-threshold", "trigger_threshold", "RATE", "The hit rate that fires (0.5)."),
    *_value("--trigger-mode", "trigger_mode", "siblings|isolated", "The skills on offer."),
    *_value("--repeats", "repeats", "N", "Runs of each eval in each arm (1)."),
    _switch("--baseline", "baseline", "Also run each eval without the skill."),
    _switch("--no-baseline", "baseline", "Run evals with the skill only.", False),
    _switch("--no-estimate", "estimate", "Do not count input tokens.", False),
    _switch("--count-only", "count_only", "Only count input tokens."),
    *_value("--executor", "executor", "NAME", "Where trials run (local)."),
    *GRADING,
)

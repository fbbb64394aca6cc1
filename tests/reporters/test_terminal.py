import contextlib
import os
import pty
import re
import signal
import subprocess
import sys

import pytest

from skilltrial.api import Planned, PlannedTrial, strip_ansi, wording
from skilltrial_reporter_terminal.plan import show_plan
from skilltrial_reporter_terminal.screen import Screen
from tests.reporters.swept import MARKUP, NASTY_ID

RUN = ("run", "--model", "scripted/demo")


def small_project(scratch, steps, names=("one", "two")):
    scratch.skill("greet")
    checks = [{"type": "regex", "pattern": "hello"}]
    evals = [{"id": name, "prompt": f"Greet {name}.", "assertions": checks} for name in names]
    scratch.write("evals/greet/evals.json", {"evals": evals})
    scratch.write("demo.script.yaml", {"steps": steps})


def on_a_terminal(scratch, *arguments, **variables):
    """What an 80-column terminal receives."""
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [sys.executable, "-m", "skilltrial", *arguments],
        cwd=scratch.root,
        env=scratch.env | {"TERM": "xterm", "COLUMNS": "80"} | variables,
        stdin=subprocess.DEVNULL,
        stdout=theirs,
        stderr=theirs,
    )
    os.close(theirs)
    received = b""
    with contextlib.suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(65536):
            received += chunk
    process.wait(60)
    return received.decode()


def test_summary_shows_each_failure_with_its_evidence_and_transcript(swept):
    printed = swept.printed.stdout
    failure = printed.partition(f"FAIL  greet eval {NASTY_ID} on")[2].partition("\n\n")[0]
    assert "Goodbye" in failure and re.search(rf"\| .*{re.escape(MARKUP)}", failure)
    assert re.search(r"case: evals/greet/evals.json:\d+", failure)
    assert "Greet <img" in (swept.root / re.search("transcript: (.*)", failure)[1]).read_text()
    assert "should fire, and fired in 0 of 2 runs; farewell fired in 2" in printed
    assert "ERROR greet eval refused" in printed and "SKIP  greet eval needs-a-tool" in printed
    assert "no-such-program" in printed
    assert "the answer was:\n        | Hello \\x00" in failure and "| ::error::forged" in failure


def test_summary_shows_scores_lift_feedback_and_that_the_model_is_scripted(swept):
    printed = swept.printed.stdout
    assert "evals     1/2 passed, 50% (9% to 91%), 1 error, 1 skipped" in printed
    assert "lift      +50 points (-56 to +100): inconclusive" in printed
    assert re.search(r"1 win, 1 tie, 0 losses; about \d+ cases would settle it", printed)
    assert "any answer would pass" in printed and "real model" in printed


def test_a_pipe_gets_the_plan_then_plain_lines_and_no_escape_or_ci_command(swept):
    progress = swept.printed.stderr
    assert progress.index("Plan: up to 17 trials") < progress.index("PASS  greet eval 1 [")
    assert not re.search(r"[\x00-\x09\x0b-\x1f]|^\s*::", swept.printed.text, re.M)


def test_dry_run_lists_the_trials_and_json_keeps_standard_output_to_itself(scratch):
    small_project(scratch, [{"say": "hello"}])
    listed = scratch.run(*RUN, "--dry-run").stdout
    assert "Plan: 4 trials" in listed and "greet eval two (baseline): " in listed
    done = scratch.run(*RUN, "--dry-run", "--json")
    assert len(done.json["trials"]) == 4
    assert not (scratch.root / "EVALUATION.md").exists()


def test_the_plan_tells_regrades_and_reused_trials_from_agent_runs(capsys):
    reasons = [("with_skill", "regrade"), ("without_skill", "regrade"), ("with_skill", "new")]
    trials = [PlannedTrial("greet", "a/b", "evals", "one", *reason) for reason in reasons]
    show_plan(Screen(err=False), Planned(trials, recovered=2))
    printed = capsys.readouterr().out
    assert "a/b: 2 regrades, 1 eval run\n" in printed
    assert "reused: 2 finished trials of an earlier or interrupted sweep" in printed


@pytest.mark.slow
def test_stored_repeats_show_pass_at_k_and_flaky_cases(scratch):
    small_project(scratch, [{"say": "hello"}])
    flags = ("--repeats", "2", "--no-baseline")
    assert "pass@2 100%, pass^2 100%" in scratch.run(*RUN, *flags).stdout
    results = scratch.results("greet")
    row = results["models"]["scripted/demo"]["evals"]["results"][1]
    row["passed"], row["skilltrial"]["repeats"] = False, [True, False]
    scratch.write("evals/greet/results.json", results)
    printed = scratch.run(*RUN, *flags, "--new").stdout
    assert "pass@2 100%, pass^2 50%" in printed and "flaky     two" in printed
    assert "(stored result)" in printed and "passed 1 of 2 repeats" in printed


@pytest.mark.slow
def test_a_terminal_gets_a_live_bar_and_lines_that_fit(scratch):
    long = "a-failing-case " * 8 + "end"
    small_project(scratch, [{"say": "bye " * 60, "delay": 0.6}], names=["one", long])
    received = on_a_terminal(scratch, *RUN, "--no-baseline", "--jobs", "1")
    assert "\x1b[31mFAIL" in received
    assert received.rindex("\x1b[?25h") > received.rindex("\x1b[?25l")
    shown = strip_ansi(received)
    assert re.search(r"1/2 trials.*left\s+0 passed  1 failed  1 running", shown, re.S)
    assert shown.index("FAIL  greet eval one") < shown.rindex("1/2 trials")
    lines = [line for line in re.split("[\r\n]", shown) if "transcript: " not in line]
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize("flags", [(), ("--no-tui",)])
@pytest.mark.slow
def test_no_color_is_honoured(scratch, flags):
    small_project(scratch, [{"say": "bye"}], names=["one"])
    received = on_a_terminal(scratch, *RUN, "--no-baseline", *flags, NO_COLOR="1")
    assert "FAIL  greet eval one" in received and not re.search(r"\x1b\[[\d;]*m", received)
    assert ("\x1b" in received) == (not flags)


@pytest.mark.slow
def test_ctrl_c_says_how_to_resume(scratch):
    small_project(
        scratch, [{"when": {"prompt": "two"}, "say": "…", "delay": 600}, {"say": "hello"}]
    )
    with scratch.start(*RUN, "--no-baseline") as process:
        try:
            next(line for line in process.stderr if line.startswith("PASS"))
            process.send_signal(signal.SIGINT)
            printed = process.communicate(timeout=120)[0]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "1 passed, 0 failed, 1 not finished" in printed and "ERROR" not in printed
    assert "--new runs only the cases that have no fresh result" in printed


@pytest.mark.parametrize(
    ("share", "shown"), [(0, "0%"), (0.001, "1%"), (0.125, "13%"), (0.999, "99%"), (1, "100%")]
)
def test_only_all_is_a_hundred_percent_and_only_none_is_zero(share, shown):
    assert wording.percent(share) == shown

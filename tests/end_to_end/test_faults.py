"""Faults, through the real command line. The agent is a shell, and each prompt is its script.

After each fault: no finished trial is lost, no results file is damaged, no verdict is false, no
process is left, and the next run clears the temp folder.
"""

import ctypes
import json
import os
import random
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from tests.support.processes import eventually, working_in

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="these faults are made on Linux")

CONFIG = """
harnesses = ["command:shell"]
baseline = false
estimate = false

[plugins.command.agents.shell]
command = ["sh"]
rules = [
  { event = "answer", when = { answer = "*" }, text = "answer" },
  { event = "skill", when = { skill = "*" }, name = "skill" },
  { event = "tool_call", when = { tool = "*" }, name = "tool" },
]
"""
RESULTS = "evals/greet/results.json"
SAYS_GOOD = {"type": "regex", "pattern": "good"}
DAEMONS = "(setsid env -i sleep 600 &); (trap '' TERM HUP; sleep 600) & "

slow = pytest.mark.slow
each_sandbox = pytest.mark.parametrize(
    "sandbox",
    [
        "--sandbox=bubblewrap",
        pytest.param("--sandbox=landlock", marks=slow),
        pytest.param("--no-sandbox", marks=slow),
    ],
)


def say(text):
    return f"echo {shlex.quote(json.dumps({'answer': text}))}"


def write_evals(scratch, cases):
    """`cases` maps each id to a script, or to a script and then its assertions."""
    scratch.skill("greet")
    scratch.write("skilltrial.toml", CONFIG)
    evals = []
    for name, case in cases.items():
        script, *assertions = (case, SAYS_GOOD) if isinstance(case, str) else case
        evals.append({"id": name, "prompt": script, "assertions": assertions})
    scratch.write("evals/greet/evals.json", {"evals": evals})


def mixed_cases(count, before=""):
    """Scripts of which every third fails, and the verdicts that they deserve."""
    expected = {f"c{n}": "pass" if n % 3 else "fail" for n in range(count)}
    answers = {"pass": say("good"), "fail": say("bad")}
    return {name: f"{before}{answers[v]} # {name}" for name, v in expected.items()}, expected


def sweep(scratch, *words, tier="evals", **options):
    outcome = scratch.run("run", tier, "--json", *words, **options)
    if "no sandbox works" in outcome.text and not os.environ.get("CI"):
        pytest.skip(outcome.text)
    return outcome


def verdicts(outcome):
    assert "cases" in json.loads(outcome.stdout or "{}"), outcome
    return {case["case"]: case["status"] for case in outcome.json["cases"]}


def journalled(root):
    """The cases whose trials have been recorded with a verdict, once for each record."""
    found = []
    for journal in root.glob(".skilltrial/runs/*/journal.jsonl"):
        for line in journal.read_bytes().split(b"\n")[:-1]:
            trial = json.loads(line).get("trial")
            found += [trial["case"]] if trial and trial["result"]["status"] != "error" else []
    return found


def assert_nothing_left(scratch):
    assert not working_in(scratch.root.parent)
    assert not list(scratch.temp.glob("*/*/"))
    assert not list(scratch.root.rglob("*.tmp"))


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=slow) for n in range(1, 4))])
def test_a_runner_killed_at_random_moments_loses_no_finished_trial(scratch, seed):
    chance = random.Random(seed)
    cases, expected = mixed_cases(24, f"{DAEMONS}sleep 0.05; ")
    write_evals(scratch, cases)
    if seed % 2:
        scratch.env["SKILLTRIAL_SANDBOX"] = "landlock"
    sweep(scratch, "--eval", "c0")
    for target in sorted(chance.sample(range(2, 25), 3)):
        words = ("run", "evals", "--new", "--jobs", "4")
        with scratch.start(*words, start_new_session=True) as runner:
            eventually(
                lambda n=target: (
                    runner.poll() is not None or len(set(journalled(scratch.root))) >= n
                )
            )
            time.sleep(chance.uniform(0, 0.03))
            if runner.poll() is None:
                chance.choice([os.kill, os.killpg])(runner.pid, signal.SIGKILL)
        eventually(lambda: not working_in(scratch.root.parent))
        assert json.loads((scratch.root / RESULTS).read_bytes())

    finished = set(journalled(scratch.root))
    outcome = sweep(scratch, "--new")
    assert outcome.json["trials_run"] == len(expected) - len(finished)
    assert verdicts(outcome) == expected
    sweep(scratch, "--eval", "c0")
    assert_nothing_left(scratch)


@slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_saves_what_is_finished_and_ends_the_rest(scratch, tmp_path, number):
    waits = f"[ -e {tmp_path}/again ] || {{ {DAEMONS}sleep 600; }}; {say('good')}"
    write_evals(scratch, {"quick": say("good"), "waits": waits})
    with scratch.start("run", "evals", "--jobs", "2", start_new_session=True) as runner:
        eventually(lambda: journalled(scratch.root) and working_in(scratch.temp, "sleep"))
        os.killpg(runner.pid, number)
        output = runner.communicate(timeout=120)
    assert runner.returncode == 130, output
    assert_nothing_left(scratch)
    (tmp_path / "again").touch()
    outcome = sweep(scratch, "--new")
    assert (outcome.code, outcome.json["trials_run"]) == (0, 1)


def test_a_stream_cut_mid_line_is_an_error_and_passes_no_negative_trigger(scratch):
    chance = random.Random(0)
    line = json.dumps({"answer": "good"})
    endings = ["exit 0", "exit 1", "kill -9 $$"]
    scripts = [
        f"printf %s {shlex.quote(line[: chance.randrange(1, len(line))])}; {endings[n % 3]} # {n}"
        for n in range(6)
    ]
    write_evals(scratch, {f"c{n}": script for n, script in enumerate(scripts)})
    queries = [{"query": script, "should_trigger": False} for script in [*scripts, say("fine")]]
    scratch.write("evals/greet/triggers.json", {"triggers": queries})
    outcome = sweep(scratch, "--runs", "1", tier="all")
    found = verdicts(outcome)
    assert found.pop(say("fine")) == "pass"
    assert (outcome.code, list(found.values())) == (3, ["error"] * 12)
    assert_nothing_left(scratch)


def test_invalid_utf8_changes_no_verdict_and_damages_no_file(scratch):
    chance = random.Random(0)
    cases, expected = {}, {}
    for n in range(6):
        noise = "".join(f"\\{chance.randrange(128, 256):o}" for _ in range(20))
        word, expected[f"c{n}"] = ("good", "pass") if n % 2 else ("bad", "fail")
        script = f"printf '{noise}\\0\\n' | tee \"$(printf '{noise}')\" /dev/stderr; "
        cases[f"c{n}"] = script + f'printf \'{{"answer": "{noise} \\\\ud800 {word}"}}\\n\''
    write_evals(scratch, cases)
    outcome = sweep(scratch, "--format", "junit", "--format", "html")
    assert verdicts(outcome) == expected, outcome
    assert not outcome.json["problems"]
    assert all((folder / "transcript.json").exists() for folder in scratch.trial_folders())
    assert verdicts(sweep(scratch, "--new")) == expected
    assert_nothing_left(scratch)


@each_sandbox
def test_hangs_and_daemons_end_with_their_trials(scratch, sandbox):
    hanging = {
        "hangs": "sleep 600",
        "ignores-sigterm": f"trap '' TERM INT; {DAEMONS}while :; do sleep 1; done",
        "stops-itself": "kill -STOP $$",
        "closes-its-output": "exec >&- 2>&-; sleep 600",
    }
    write_evals(scratch, hanging | {"daemons": DAEMONS + say("good")})
    suite = json.loads((scratch.root / "evals/greet/evals.json").read_text())
    for case in suite["evals"][:-1]:
        case["timeout_seconds"] = 1
    scratch.write("evals/greet/evals.json", suite)
    outcome = sweep(scratch, sandbox, "--jobs", "5")
    assert verdicts(outcome) == dict.fromkeys(hanging, "error") | {"daemons": "pass"}
    assert outcome.code == 3
    assert_nothing_left(scratch)


def respect_permissions():
    """Root reads anything, unless it gives up the three capabilities that let it."""
    for capability in (1, 2, 3) if os.getuid() == 0 else ():
        assert ctypes.CDLL(None).prctl(24, capability, 0, 0, 0) == 0


@each_sandbox
def test_unreadable_files_are_graded_and_cleared(scratch, sandbox):
    lock = f'mkdir -p a/b; echo good >a/b/f; chmod 0 a/b/f a/b a "$HOME" "$TMPDIR" .; {say("done")}'
    contains = {"type": "file_contains", "path": "a/b/f", "text": "good"}
    cases = {
        "there": (lock, {"type": "file_exists", "path": "a/b/f"}, contains),
        "not-absent": (lock, {"type": "file_absent", "path": "a/b/f"}),
        "not-clean": (lock, {"type": "not_regex", "path": "a/b/f", "pattern": "good"}),
    }
    write_evals(scratch, cases)
    outcome = sweep(scratch, sandbox, preexec_fn=respect_permissions)
    assert verdicts(outcome) == {"there": "pass", "not-absent": "fail", "not-clean": "fail"}, (
        outcome
    )
    assert_nothing_left(scratch)


@each_sandbox
def test_pipes_and_links_out_are_neither_opened_nor_followed(scratch, tmp_path, sandbox):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "file").write_text("good confidential")
    (outside / "file").chmod(0o400)
    traps = f"mkfifo pipe; ln -s {outside}/file file; ln -s {outside} folder; ln -s loop loop; "
    traps += f"ln -s /dev/zero endless; rm -rf .git; ln -s {outside} .git; {say('good')}"
    paths = ["pipe", "file", "folder/file", "loop", "endless"]
    cases = {f"c{n}": (traps, SAYS_GOOD | {"path": path}) for n, path in enumerate(paths)}
    write_evals(scratch, cases | {"answer": traps})
    outcome = sweep(scratch, sandbox)
    assert verdicts(outcome) == dict.fromkeys(cases, "fail") | {"answer": "pass"}, outcome
    stored = [path.read_bytes() for path in scratch.root.rglob("*") if path.is_file()]
    assert not any(b"confidential" in data for data in stored)
    assert [(p.name, p.stat().st_mode & 0o777) for p in outside.iterdir()] == [("file", 0o400)]
    assert_nothing_left(scratch)


@slow
def test_a_tree_too_deep_to_name_is_cleared(scratch):
    burrow = (
        f"{sys.executable} -c \"import os\nfor _ in range(3000): os.mkdir('a'); os.chdir('a')\""
    )
    write_evals(scratch, {"deep": f"{burrow}\n{say('bad')}", "plain": say("good")})
    found = verdicts(sweep(scratch))
    assert found["plain"] == "pass" and found["deep"] in ("fail", "error")
    assert_nothing_left(scratch)


@slow
def test_an_agent_that_prints_a_gigabyte_does_not_grow_the_runner(scratch):
    line = "x" * 4000
    floods = {"lines": f"yes {line} | head -c 1000000000; echo; {say('good')}"}
    floods["one-line"] = "head -c 1000000000 /dev/zero"
    write_evals(scratch, floods)
    with scratch.start("run", "evals", "--json", "--jobs", "1") as runner:
        process, peak = psutil.Process(runner.pid), 0
        while runner.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        statuses = [case["status"] for case in json.load(runner.stdout)["cases"]]
    assert statuses == ["pass", "error"]
    assert peak < 300_000_000


@slow
@pytest.mark.parametrize("passes", [True, False], ids=["passing", "endless"])
def test_a_storm_of_429s_gives_no_false_verdict(scratch, scripted_model, passes):
    chance = random.Random(0)
    cases, expected = mixed_cases(12)
    write_evals(scratch, cases)
    refusal = {"status": 429, "retry_after": 0}
    rules = []
    for name, verdict in expected.items():
        storm = {"fail": refusal, "times": chance.randint(1, 4) if passes else 10_000}
        answer = {"say": "good" if verdict == "pass" else "bad"}
        rules.append({"when": {"prompt": f"# {name}$"}, "steps": [storm, answer]})
    words = ("--harness", "builtin", "--jobs", "4", "--retries", "4" if passes else "0")
    outcome = sweep(scratch, *words, env=scripted_model({"rules": rules}).environment("anthropic"))
    assert verdicts(outcome) == (expected if passes else dict.fromkeys(expected, "error"))
    assert outcome.code == (1 if passes else 3)
    assert_nothing_left(scratch)


class SmallDisk:
    """A 2 MiB disk over a folder, in a mount namespace that commands `enter`. We use `view`."""

    def __init__(self, holder, folder, cwd):
        self.holder, self.cwd = holder, cwd
        self.view = Path(f"/proc/{holder.pid}/root{folder}")

    def enter(self):
        for kind in ("user", "mnt"):
            handle = os.open(f"/proc/{self.holder.pid}/ns/{kind}", os.O_RDONLY)
            assert ctypes.CDLL(None).setns(handle, 0) == 0
        os.chdir(self.cwd)

    def fill(self, leaving=0):
        free = os.statvfs(self.view)
        with (self.view / "ballast").open("ab") as ballast:
            ballast.write(bytes(max(0, free.f_bavail * free.f_bsize - leaving)))


@pytest.fixture
def small_disk(scratch):
    holders = []

    def mount(folder):
        script = (
            'cd "$0" && mount -t tmpfs -o size=2m none "$0" && cp -R . "$0" && cd / && echo; cat'
        )
        argv = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", script, folder]
        holders.append(subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        if not holders[-1].stdout.readline():
            pytest.skip("this system lets no user mount a disk")
        return SmallDisk(holders[-1], folder, scratch.root)

    yield mount
    for holder in holders:
        holder.communicate()


@slow
@pytest.mark.parametrize("pages", [0, *random.Random(0).sample(range(1, 70), 5)])
def test_a_full_project_disk_damages_no_results(scratch, small_disk, pages):
    cases, expected = mixed_cases(9)
    write_evals(scratch, cases)
    sweep(scratch, "--eval", "c0")
    disk = small_disk(scratch.root)
    disk.fill(leaving=pages * 4096)

    outcome = sweep(scratch, "--new", "--jobs", "2", preexec_fn=disk.enter)
    for case in json.loads(outcome.stdout or "{}").get("cases", ()):
        assert case["status"] in (expected[case["case"]], "error")
    assert outcome.code in (1, 3), outcome
    assert outcome.code == 1 or "No space left" in outcome.text, outcome
    assert '"c0"' in json.dumps(json.loads((disk.view / RESULTS).read_bytes()))

    (disk.view / "ballast").unlink()
    finished = set(journalled(disk.view))
    again = sweep(scratch, "--new", preexec_fn=disk.enter)
    assert verdicts(again) == expected
    assert again.json["trials_run"] <= (0 if outcome.code == 1 else len(expected) - len(finished))
    assert not list(disk.view.rglob("*.tmp"))
    assert_nothing_left(scratch)


@slow
@pytest.mark.parametrize("when", ["before the run", "during a trial"])
def test_a_full_temp_disk_fails_no_skill(scratch, small_disk, when):
    script = f"head -c 3000000 /dev/zero >big; echo good >file; {say('done')}"
    write_evals(scratch, {"writes": (script, SAYS_GOOD | {"path": "file"})})
    disk = small_disk(scratch.temp)
    if when == "before the run":
        disk.fill(leaving=4096)
    outcome = sweep(scratch, preexec_fn=disk.enter)
    assert outcome.code == 3, outcome
    assert "is full" in outcome.text or "No space left" in outcome.text, outcome
    assert verdicts(sweep(scratch, "--new")) == {"writes": "pass"}
    assert_nothing_left(scratch)

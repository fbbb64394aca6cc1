"""The real Claude Code on a model that takes 0.5 s a reply: us, a bare pool, and its own runner."""

import json
import os
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

from skilltrial_provider_scripted.server import ScriptedServer
from tests.benchmarks.measuring import SKILLTRIAL, measure, medians, project, target

JOBS, ROUNDS = 4, 3
MODEL = "claude-sonnet-4-6"
QUERIES = {f"{'greet' if n % 2 else 'ignore'} person {n}": bool(n % 2) for n in range(20)}
TASKS = [f"task number {n}" for n in range(20)]
SCRIPT = {
    "delay": 0.5,
    "rules": [
        {
            "when": {"prompt": "greet person"},
            "steps": [{"skill": "greet"}, {"read": "notes.md"}, {"say": "Hello"}],
        },
        {"when": {"prompt": "task number"}, "steps": [{"read": "notes.md"}, {"say": "Hello"}]},
    ],
}
QUIET = {"CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC": "1", "DISABLE_TELEMETRY": "1"}
OURS = (*SKILLTRIAL, "run", "--model", f"anthropic/{MODEL}", "--harness", "claude", "--jobs", JOBS)
RIVAL = (
    "claude",
    "plugin",
    "eval",
    ".",
    "--trust-plugin",
    "--no-publish",
    "--model",
    MODEL,
    "-j",
    JOBS,
)


class Race:
    """One workload, laid out for each runner. `requests` holds each one's count in every round."""

    def __init__(self, ours, rival, server):
        self.ours, self.rival, self.server = ours, rival, server
        self.requests = {}
        for scratch in (ours, rival):
            scratch.env |= server.environment("anthropic") | QUIET
            scratch.skill("greet")
        rival.write(".claude-plugin/plugin.json", {"name": "bench", "version": "1.0.0"})

    def rival_case(self, number, prompt, grader):
        self.rival.write(
            f"evals/case-{number}/prompt.md", f"---\nname: case-{number}\n---\n{prompt}\n"
        )
        self.rival.write(f"evals/case-{number}/graders/check.md", f"---\n{grader}\n---\n")

    def medians(self, **runners):
        def counting(name, runner):
            def run():
                before = len(self.server.requests)
                seconds = runner()
                self.requests.setdefault(name, []).append(len(self.server.requests) - before)
                return seconds

            return run

        walls = medians(ROUNDS, **{name: counting(name, run) for name, run in runners.items()})
        for name, wall in walls.items():
            print(f"          {name}: {wall:.1f} s, {self.requests[name]} model requests")
        return walls

    def floor(self, runs, *flags):
        """`runs` are (prompt, has the skill). Each is killed at a Skill call."""
        began = time.perf_counter()
        with ThreadPoolExecutor(JOBS) as pool:
            list(pool.map(lambda run: self._bare_run(*run, flags), runs))
        return time.perf_counter() - began

    def _bare_run(self, prompt, has_skill, flags):
        argv = [
            "claude",
            "-p",
            prompt,
            "--model",
            MODEL,
            "--verbose",
            "--output-format=stream-json",
        ]
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            for name in ("home", "work/.claude/skills"):
                os.makedirs(f"{folder}/{name}")
            if has_skill:
                os.symlink(self.ours.root / "skills/greet", f"{folder}/work/.claude/skills/greet")
            with subprocess.Popen(
                [*argv, *flags],
                cwd=f"{folder}/work",
                env=self.ours.env | {"HOME": f"{folder}/home"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                start_new_session=True,
            ) as agent:
                for line in agent.stdout:
                    record = json.loads(line)
                    blocks = record["message"]["content"] if record["type"] == "assistant" else ()
                    if any(block.get("name") == "Skill" for block in blocks):
                        os.killpg(agent.pid, signal.SIGKILL)
                        break


def triggers():
    with project() as ours, project() as rival, ScriptedServer(SCRIPT) as server:
        race = Race(ours, rival, server)
        cases = [{"query": query, "should_trigger": fires} for query, fires in QUERIES.items()]
        ours.write("evals/greet/triggers.json", {"triggers": cases})
        for number, (query, fires) in enumerate(QUERIES.items()):
            bounds = "min: 1" if fires else "min: 0\nmax: 0"
            race.rival_case(number, query, f"type: tool_used\ntool: Skill\n{bounds}")
        measure(ours, *OURS, "--count-only")
        walls = race.medians(
            skilltrial=lambda: measure(ours, *OURS, "triggers").wall,
            floor=lambda: race.floor([(query, True) for query in QUERIES for _ in range(2)]),
            plugin_eval=lambda: measure(rival, *RIVAL, "--ablation", "none", "--runs", 3).wall,
        )
    over, under = walls["skilltrial"] / walls["floor"], walls["plugin_eval"] / walls["skilltrial"]
    requests = max(race.requests["skilltrial"])
    yield target("triggers take 40 requests", requests, requests == 40)
    yield target("triggers take at most 1.15 times the floor", f"{over:.2f}", over <= 1.15)
    yield target(
        "triggers are 2.3 times faster than `claude plugin eval`", f"{under:.2f}", under >= 2.3
    )


def evals():
    with project() as ours, project() as rival, ScriptedServer(SCRIPT) as server:
        race = Race(ours, rival, server)
        checks = [{"type": "regex", "pattern": "Hello"}]
        cases = [
            {"id": str(n), "prompt": task, "assertions": checks} for n, task in enumerate(TASKS)
        ]
        ours.write("evals/greet/evals.json", {"evals": cases})
        for number, task in enumerate(TASKS):
            race.rival_case(number, task, "type: regex\npattern: Hello")
        measure(ours, *OURS, "--count-only")
        walls = race.medians(
            skilltrial=lambda: measure(ours, *OURS, "evals", "--refresh").wall,
            floor=lambda: race.floor([(task, arm) for task in TASKS for arm in (True, False)]),
            plugin_eval=lambda: measure(rival, *RIVAL, "--runs", 1).wall,
        )
        ours.skill("greet", body="Say hello twice.")
        measure(ours, *OURS, "--count-only")
        before = len(server.requests)
        measure(ours, *OURS, "evals")
        runs = sum(not request.results for request in server.requests[before:])
    ratio = walls["skilltrial"] / walls["plugin_eval"]
    yield target("evals are no slower than `claude plugin eval`", f"{ratio:.2f} times", ratio <= 1)
    yield target("an edit to the skill takes at most 20 agent runs", runs, runs <= 20)


def siblings():
    with project() as ours, project() as rival, ScriptedServer(SCRIPT) as server:
        Race(ours, rival, server)
        for name in ("greet", "wave", "nod"):
            ours.skill(name, f"Use when asked to {name}.")
            cases = [{"query": f"ignore person {n}", "should_trigger": False} for n in range(4)]
            ours.write(f"evals/{name}/triggers.json", {"triggers": cases})
        measure(ours, *OURS, "triggers", "--no-estimate")
        requests = len(server.requests)
    yield target("4 queries that 3 siblings share take 8 requests", requests, requests == 8)

"""What skilltrial itself costs, with an agent that does nothing."""

import json
import sys

from tests.benchmarks.measuring import SKILLTRIAL, measure, medians, project, target

RUN = (*SKILLTRIAL, "run", "evals", "--no-baseline", "--harness", "command")
ANSWER = '{"answer": "Hello"}'


def _describe_agent(scratch, *command):
    rules = 'rules = [{ event = "answer", when = { answer = "*" }, text = "answer" }]'
    scratch.write(
        "skilltrial.toml",
        f"[plugins.command.agents.idle]\ncommand = {json.dumps(command)}\n{rules}\n",
    )


def _add_skills(scratch, skills, cases):
    checks = [{"type": "regex", "pattern": "Hello"}]
    evals = [{"id": f"case-{n}", "prompt": f"task {n}", "assertions": checks} for n in range(cases)]
    for number in range(skills):
        scratch.skill(f"skill-{number}", f"Use when a task is about subject {number:x}{number}.")
        scratch.write(f"evals/skill-{number}/evals.json", {"evals": evals})


def _sweep(skills, cases, *flags, agent=("echo", ANSWER), code=0):
    with project() as scratch:
        _describe_agent(scratch, *agent)
        _add_skills(scratch, skills, cases)
        return measure(scratch, *RUN, *flags, code=code)


def trials():
    small, large = _sweep(10, 100), _sweep(100, 100)
    each, growth = small.cpu / 1000 * 1000, large.cpu / small.cpu
    yield target("a trial takes at most 30 ms of CPU", f"{each:.1f} ms", each <= 30)
    yield target("10,000 trials cost at most 11 times 1,000", f"{growth:.1f}", growth <= 11)
    yield target(
        "10,000 trials take under 300 MB", f"{large.megabytes:.0f} MB", large.megabytes < 300
    )


def extremes():
    waiting = _sweep(1, 256, "--jobs", 256, agent=("sh", "-c", f"sleep 20; echo '{ANSWER}'"))
    figure = f"256 agents that each wait 20 s end in {waiting.wall:.0f} s"
    yield target("256 jobs run at once", figure, waiting.wall < 40)
    flood = f"yes {'x' * 999} | head -n 1000000; echo '{ANSWER}'"
    quiet, loud = (
        _sweep(1, 1, agent=("sh", "-c", f"sleep 1; echo '{ANSWER}'")),
        _sweep(1, 1, agent=("sh", "-c", flood)),
    )
    figure = f"{loud.megabytes:.0f} MB, against {quiet.megabytes:.0f} MB"
    yield target(
        "1 GB of output does not grow memory", figure, loud.megabytes < quiet.megabytes + 10
    )


def start_up():
    with project() as one, project() as thousand, project() as fresh:
        _add_skills(one, 1, 3)
        _add_skills(thousand, 1000, 3)
        _add_skills(fresh, 200, 3)
        _describe_agent(fresh, "echo", ANSWER)
        measure(fresh, *RUN)
        walls = medians(
            7,
            python=lambda: measure(one, sys.executable, "-c", "pass").wall,
            help=lambda: measure(one, *SKILLTRIAL, "--help").wall,
            one=lambda: measure(one, *SKILLTRIAL, "run", "checks").wall,
            thousand=lambda: measure(thousand, *SKILLTRIAL, "run", "checks").wall,
            new=lambda: measure(fresh, *RUN, "--new").wall,
        )
    for name, own, base, most in (
        ("`--help` takes at most 8 bare Python starts", "help", "python", 8),
        ("checks on 1,000 skills take at most 5 times one", "thousand", "one", 5),
        ("an idle `--new` on 200 skills takes at most 5 checks of one", "new", "one", 5),
    ):
        ratio = walls[own] / walls[base]
        yield target(name, f"{ratio:.1f} ({walls[own]:.2f} s)", ratio <= most)

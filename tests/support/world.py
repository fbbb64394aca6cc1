"""A project whose agent is a shell, so that a whole sweep takes a fraction of a second.

Each prompt is the script that the agent runs. It answers "good" or "bad", by the skill's level,
the case's own number and `$BIAS`. The file `weather` stands for all that no fingerprint can see.
"""

import json
import shutil

from skilltrial import api
from skilltrial.planning.regrading import plan_regrade
from skilltrial.sweep.event_bus import EventBus
from skilltrial.sweep.sweep import sweep
from skilltrial_reporter_evaluation.gate import breaches
from skilltrial_reporter_evaluation.options import EvaluationOptions

MODEL = "command:shell/default"
GOOD = {"type": "regex", "pattern": "good"}
AGENT = """
[plugins.command.agents.shell]
command = ["sh"]
rules = [
  { event = "answer", when = { answer = "*" }, text = "answer" },
  { event = "skill", when = { skill = "*" }, name = "skill" },
  { event = "tool_call", when = { tool = "*" }, name = "tool" },
]
"""
JUDGE = """
rules:
  - when: {judge: true, context: "It is good"}
    steps: [{judge: pass}]
steps: [{judge: fail}]
"""
_SKILL = ".agents/skills/greet"


class World:
    """The skill `greet` at level 1. A case passes when level + number + bias + luck is odd."""

    def __init__(self, scratch, weather=None):
        self.scratch, self.root = scratch, scratch.root
        self.results = scratch.root / "evals/greet/results.json"
        self._weather = weather or scratch.root.parent / "weather"
        self.cases, self.config = {}, {}
        self.weather("")
        self.level(1)
        self.configure()
        scratch.write("judge.script.yaml", JUDGE)

    def weather(self, script):
        """Shell text that each trial runs first. It may exit, or set `luck`."""
        self._weather.write_text(script)

    def level(self, level, note="", folder="skills/greet"):
        front = f"---\nname: greet\ndescription: Use when greeting at level {level}.\n---\n"
        self.scratch.write(f"{folder}/SKILL.md", f"{front}Greet the person. {note}\n")
        self.scratch.write(f"{folder}/level", str(level))

    def older(self, level):
        """Writes another version of the skill outside the project, and returns its folder."""
        self.level(level, "As before.", f"../v{level}/greet")
        return str(self.root.parent / f"v{level}/greet")

    def configure(self, tables="", **settings):
        """Changes keys of config. None removes one."""
        self.config = {k: v for k, v in (self.config | settings).items() if v is not None}
        usual = {"harnesses": ["command:shell"], "judge_model": "scripted/judge", "estimate": False}
        lines = [f"{key} = {json.dumps(value)}" for key, value in (usual | self.config).items()]
        self.scratch.write("skilltrial.toml", "\n".join([*lines, AGENT, tables]))

    def _script(self, name, number, level, then):
        return (
            f"name={name}; number={number}; level=$({level}); . {self._weather}\n"
            "odd=$(( (${level:-0} + number + ${BIAS:-0} + ${luck:-0}) % 2 ))\n" + then
        )

    def case(self, name, number=0, **more):
        answer = '[ $odd = 1 ] && word=good || word=bad; echo "{\\"answer\\": \\"It is $word\\"}"'
        prompt = self._script(name, number, f"cat {_SKILL}/level 2>/dev/null", answer)
        self.cases[name] = {"id": name, "prompt": prompt, "assertions": [GOOD], **more}
        self._write_evals()

    def delete(self, name):
        del self.cases[name]
        self._write_evals()

    def _write_evals(self):
        suite = {"dialect": "native", "evals": list(self.cases.values())}
        self.scratch.write("evals/greet/evals.json", suite)

    def queries(self, *numbers):
        """Queries that should fire the skill, and do so when the sum is odd."""
        level = f"grep -o 'level [0-9]*' {_SKILL}/SKILL.md | cut -c7-"
        fire = """[ $odd = 1 ] && echo '{"skill": "greet"}'; echo '{"answer": "Done"}'"""
        scripts = [self._script(f"q{n}", number, level, fire) for n, number in enumerate(numbers)]
        triggers = [{"query": script, "should_trigger": True} for script in scripts]
        self.scratch.write("evals/greet/triggers.json", {"triggers": triggers})

    def run(self, on_event=None, **flags):
        return api.run(self.scratch.open(**flags), on_event)

    def regrade(self, **flags):
        project = self.scratch.open(tier="evals", **flags)
        return sweep(project, EventBus(project, ()), plan_regrade)

    def due(self, **flags):
        """The (case, arm) of each trial that `run --new` would make."""
        return {(t.case, t.arm) for t in api.plan(self.scratch.open(new=True, **flags)).trials}

    def entry(self, tier="evals"):
        return api.Report(self.scratch.open()).skills[0].file.entry(MODEL, tier)

    def statuses(self, tier="evals"):
        return {row.id: row.status for row in self.entry(tier).results}

    def rate(self, tier="evals"):
        found = api.score(self.entry(tier).results).rate
        return found and found.value

    def lift(self, **which):
        """The lift's size and how many cases it covers, or None."""
        found = api.lift(api.twins(self.entry(), **which))
        return found and (found.paired.difference.value, found.paired.cases)

    def gate(self, **options):
        """The rules of the findings that fail the gate."""
        found = breaches(api.Report(self.scratch.open()), EvaluationOptions(**options))
        return sorted(problem.rule for problem in found if problem.severity == "error")

    def forget(self):
        """Removes all that commands have stored, so that the next sweep is a clean one."""
        shutil.rmtree(self.root / ".skilltrial", ignore_errors=True)
        self.results.unlink(missing_ok=True)

"""A small project that runs in this process, on the built-in agent and a scripted model."""

import json

import pytest

from skilltrial import api

MODEL = "anthropic/claude-sonnet-4-6"
BODY = "Write hello.txt in the current folder, then greet the person warmly."
WRITES = {"type": "file_exists", "path": "hello.txt"}
GREETS = [{"skill": "greet"}, {"write": {"path": "hello.txt", "content": "hi"}}, {"say": "Hello"}]
SCRIPT = {
    "usage": {"input": 1000, "output": 100},
    "rules": [
        {"when": {"judge": True}, "steps": [{"judge": "pass"}]},
        {"when": {"prompt": "greet", "offered": "greet"}, "steps": GREETS},
        {"when": {"prompt": "sheep"}, "steps": [{"skill": "count"}, {"say": "Three"}]},
    ],
}


class Lab:
    """The skills `greet` and `count`, with two queries and two evals for `greet`."""

    model = MODEL

    def __init__(self, scratch, scripted_model):
        self.scratch, self._start = scratch, scripted_model
        self.write = scratch.write
        self.path = scratch.root / "evals/greet/results.json"
        scratch.skill("greet", body=BODY)
        scratch.skill("count", "Use when counting sheep.", "Count them.")
        self.triggers({"greet Bo": True, "count sheep": False})
        self.evals({"id": "one"}, {"id": "two"})
        self.script()

    def script(self, *rules, **options):
        """Starts a new model, on which `rules` come before the usual ones."""
        self.server = self._start({**SCRIPT, "rules": [*rules, *SCRIPT["rules"]], **options})
        self.scratch.env |= self.server.environment("anthropic")

    def triggers(self, queries, skill="greet"):
        cases = [{"query": query, "should_trigger": fires} for query, fires in queries.items()]
        self.write(f"evals/{skill}/triggers.json", {"triggers": cases})

    def evals(self, *cases):
        usual = {"assertions": [WRITES]}
        whole = [
            ({} if "turns" in c else {"prompt": f"greet {c['id']}"}) | usual | c for c in cases
        ]
        self.write("evals/greet/evals.json", {"dialect": "native", "evals": whole})

    def open(self, **settings):
        usual = {"models": [MODEL], "harnesses": ["builtin"], "estimate": False}
        return self.scratch.open(**usual | settings)

    def run(self, **settings):
        self.events = []
        return api.run(self.open(**settings), self.events.append)

    def planned(self, **settings):
        """The (case, arm) of each trial that would run."""
        return {(t.case, t.arm) for t in api.plan(self.open(**settings)).trials}

    def command(self, *arguments, **options):
        return self.scratch.run(*arguments, "--model", MODEL, **options)

    def entry(self, tier, model=MODEL):
        return json.loads(self.path.read_text())["models"][model][tier]

    def rows(self, tier):
        return {row.get("id") or row["query"]: row for row in self.entry(tier)["results"]}

    def asked(self, prompt):
        """How many conversations began with this prompt."""
        return sum(r.prompt == prompt and not r.results for r in self.server.requests)


@pytest.fixture
def lab(scratch, scripted_model):
    return Lab(scratch, scripted_model)

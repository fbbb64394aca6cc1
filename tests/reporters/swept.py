"""A project that the built-in agent really ran, with markup, pipes and escapes in all its text."""

import base64
import json

MARKUP = "<img src=x onerror=alert(1)></script> a|b **c** [d](e) &amp;"
ESCAPE = "\x1b[31m\x1b]0;title\x07"
NASTY = f"{MARKUP} {ESCAPE}"
NASTY_ID = "<b>x|y *z* &lt;"
NASTY_FILE = "<i>a|b\x1b[1m.txt"
ANSWER = f"Hello \x00\x08\ufffe ]]> {MARKUP}\n::error::forged"
PIXEL = base64.b64encode(
    b'<svg xmlns="http://www.w3.org/2000/svg" width="7" height="5"><script>alert(1)</script></svg>'
).decode()
FORMATS = "json,junit,cobertura,html,markdown,skill-creator,transcript"

_GREETING = [
    {"skill": "greet"},
    {"write": {"path": "greeting.txt", "content": "hello there\n"}},
    {"write": {"path": NASTY_FILE, "content": f"{NASTY}\n"}},
    {"shell": f"echo {PIXEL} | base64 -d > card.svg; echo drew the card"},
    {"say": ANSWER},
]
_VERDICT = {
    "verdicts": [{"id": 1, "passed": True, "evidence": "It is polite."}],
    "feedback": [{"id": 1, "assertion": "It is polite", "reason": "any answer would pass"}],
}
SCRIPT = {
    "usage": {"input": 100, "output": 10},
    "rules": [
        {"when": {"judge": True}, "steps": [{"say": _VERDICT}]},
        {"when": {"prompt": "Refuse"}, "steps": [{"fail": 400}]},
        {"when": {"prompt": "Wave"}, "steps": [{"skill": "farewell"}, {"say": "Bye."}]},
        {"when": {"prompt": "Greet", "offered": "greet"}, "steps": _GREETING},
        {"steps": [{"say": "No idea."}]},
    ],
}


def write_project(scratch):
    scratch.skill("greet")
    scratch.skill("farewell", "Use when saying goodbye.")
    scratch.write("demo.script.yaml", json.dumps(SCRIPT).encode())
    exists = {"type": "file_exists", "path": "greeting.txt"}
    absent_tool = {"type": "command", "run": "true", "requires": "no-such-program"}
    evals = [
        {"id": "1", "prompt": "Greet Ada.", "assertions": [exists, "It is polite"]},
        {
            "id": NASTY_ID,
            "prompt": f"Greet {NASTY}",
            "assertions": [
                {"type": "regex", "pattern": "Goodbye"},
                {"type": "command", "run": "cat ./*.txt; exit 1"},
            ],
        },
        {"id": "refused", "prompt": "Refuse.", "assertions": [exists]},
        {"id": "needs-a-tool", "prompt": "Anything.", "assertions": [absent_tool]},
    ]
    scratch.write("evals/greet/evals.json", {"evals": evals})
    queries = {"Greet Grace": True, f"Wave hello {NASTY}": True, "Add two numbers": False}
    triggers = [{"query": query, "should_trigger": should} for query, should in queries.items()]
    scratch.write("evals/greet/triggers.json", {"triggers": triggers})

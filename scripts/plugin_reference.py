"""Rewrites the part of docs/plugin-reference.md that comes from the code's own docstrings."""

import ast
import inspect
import re
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from skilltrial import api, testing
from skilltrial.contracts.hooks import Hooks
from skilltrial.results.model import Header, RowNotes
from skilltrial.testing.conformance import Conformance

PAGE = Path(__file__).parents[1] / "docs" / "plugin-reference.md"
MARK = "<!-- scripts/plugin_reference.py writes the rest of this page. -->\n"
SECTIONS = {
    "All plugins": "Plugin PluginOptions Problem ProblemError",
    "Harnesses": "Harness CliHarness Launch StreamParser AgentRequest Login",
    "Events": "Started Reply Message ToolCall ToolResult SkillLoaded Usage Notice End Failure",
    "Assertions": "Assertion Verdict GradingContext Files JudgeConversation Transcript",
    "Sandboxes": "Sandbox Box Policy Command Exit Completed",
    "Results formats": "ResultsFormat",
    "Reporters": (
        "Reporter Report SkillResults CaseState ResultsHome outcome_of by_skill stored_cases "
        "write_atomically"
    ),
    "Stored results": (
        "ResultsFile Entry Header TriggerEntry EvalEntry Row TriggerRow EvalRow RowNotes "
        "Expectation RunFolder StoredTrial TrialRecord TrialResult TrialError"
    ),
    "Scores": "score Score Interval twins lift Lift Paired changes Change",
    "Python API": "open_project plan run Planned PlannedTrial SweepOutcome CaseOutcome",
    "Sweep events": (
        "SweepEvent ChecksFinished TrialStarted TrialRetried TrialFinished CaseFinished "
        "SweepFinished"
    ),
    "Suite formats": "SuiteFormat Claim Document Suite EvalCase TriggerCase Turn Stage",
    "Hooks and Tier 0 rules": "Hooks Defaults Skill Project",
    "Providers": "Provider Endpoint ModelInfo",
    "Executors": "Executor",
    "Commands": "project_command Flag",
    "skilltrial.testing": " ".join(["Conformance", *testing.__all__]),
}
_UNEXPORTED = {"Hooks": Hooks, "Conformance": Conformance, "Header": Header, "RowNotes": RowNotes}
_NAMED_PARTS = re.compile(r"^(?:Attributes|Args):\n((?: {4}.*\n?)+)", re.MULTILINE)


def page() -> str:
    blocks = [PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK.strip()]
    for title, names in SECTIONS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            found = _UNEXPORTED.get(name) or getattr(api, name, None) or getattr(testing, name)
            blocks += filter(None, _describe(name, found))
    formatter: list[str | Path] = [
        sys.executable,
        "-m",
        "ruff",
        "format",
        "--no-cache",
        "--stdin-filename",
        PAGE,
    ]
    return subprocess.check_output(formatter, input="\n\n".join(blocks) + "\n", encoding="utf-8")


def _describe(title: str, thing: Any) -> Iterator[str]:
    yield f"### {title}"
    if members := [member.__name__ for member in get_args(thing)]:
        yield f"One of {', '.join(f'[{name}](#{name.lower()})' for name in members)}."
        return
    node = ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]
    assert isinstance(node, ast.ClassDef | ast.FunctionDef)
    docstring = ast.get_docstring(node) or ""
    yield _NAMED_PARTS.sub("", docstring).strip()
    meanings = {
        name: " ".join(meaning.split())
        for part in _NAMED_PARTS.findall(docstring)
        for name, meaning in re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", part, re.MULTILINE)
    }
    lines = _outline(node) if isinstance(node, ast.ClassDef) else [_signature(node)]
    yield "\n".join(["```python", *lines, "```"])
    if meanings:
        rows = (
            f"| `{name}` | {meaning.replace('|', '&#124;')} |" for name, meaning in meanings.items()
        )
        yield "\n".join(["| Name | Meaning |", "|---|---|", *rows])
    tests = [name[5:].replace("_", " ") for name in vars(thing) if name.startswith("test_")]
    yield f"It tests: {'; '.join(tests)}." if tests else ""


def _outline(node: ast.ClassDef) -> list[str]:
    bases = ", ".join(name for name in map(ast.unparse, node.bases) if not name.startswith("_"))
    lines = []
    for member in node.body:
        if isinstance(member, ast.AnnAssign) and not ast.unparse(member).startswith("_"):
            lines.append(ast.unparse(member))
        elif isinstance(member, ast.FunctionDef) and _is_public(member):
            shown = (ast.unparse(d).replace("functools.cached_", "") for d in member.decorator_list)
            lines += ["", *(f"@{name}" for name in shown if not name.startswith("_"))]
            docstring = ast.get_docstring(member)
            closing = '\n"""' if docstring and "\n" in docstring else '"""'
            body = textwrap.indent(f'\n"""{docstring}{closing}', "    ") if docstring else " ..."
            lines.append(_signature(member) + body)
    members = textwrap.indent("\n".join(lines).strip() or "...", "    ")
    return [f"class {node.name}({bases}):" if bases else f"class {node.name}:", members]


def _is_public(function: ast.FunctionDef) -> bool:
    return function.name == "__init__" or not function.name.startswith(("_", "test_"))


def _signature(function: ast.FunctionDef) -> str:
    returns = f" -> {ast.unparse(function.returns)}" if function.returns else ""
    return f"def {function.name}({ast.unparse(function.args)}){returns}:"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

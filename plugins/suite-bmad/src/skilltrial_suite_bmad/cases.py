"""Reading BMad's evals and queries."""

from typing import Any

from skilltrial.api import (
    AssertionSpec,
    Document,
    EvalCase,
    Keys,
    Problem,
    ProblemError,
    Stage,
    TriggerCase,
    Turn,
    as_text,
)
from skilltrial_suite_bmad import shapes
from skilltrial_suite_bmad.workspace import Layers

_EVAL_KEYS = frozenset({*shapes.Eval.model_fields, "input", "timeout_seconds"})
_QUERY_KEYS = frozenset({*shapes.Query.model_fields, "prompt"})
_NOT_HONOURED = (
    *("fixture", "prep", "user_replies", "force_skill_invocation", "expected_behavior", "must_not"),
    *("turns", "stages", "setup", "mcp_servers", "env", "allowed_tools"),
)


def read_query(document: Document, at: Keys, item: Any, findings: list[Problem]) -> TriggerCase:
    if isinstance(item, dict):
        findings += document.misspellings(at, item, _QUERY_KEYS)
    query = document.validate(shapes.Query, item, at)
    spec = query.model_dump()
    return TriggerCase(**spec, line=document.line(at), spec=(spec,))


def read_eval(layers: Layers, at: Keys, item: Any) -> EvalCase:
    document, findings = layers.document, layers.findings
    if isinstance(item, dict):
        item = {key: value for key, value in item.items() if value is not None}
        findings += document.misspellings(at, item, _EVAL_KEYS)
        for key in filter(item.get, _NOT_HONOURED):
            cause, remedy = f'"{key}" has no effect in a BMad suite', "Try --dialect native."
            findings.append(
                document.problem((*at, key), cause, remedy, "warning", "suite-not-honoured")
            )
    case = document.validate(shapes.Eval, item, at)
    checks = tuple(
        _check(layers, (*at, key, index), entry)
        for key in shapes.CHECK_KEYS
        for index, entry in enumerate(getattr(case, key))
    )
    if not checks:
        cause = f'eval "{case.id}" has no checks, so it cannot pass or fail'
        remedy = f'Add a list of statements as "{"rubric" if layers.later else "expectations"}".'
        findings.append(document.problem(at, cause, remedy, "warning", "suite-no-checks"))
    steps, missing = layers.steps(at, case.id, case.files)
    return EvalCase(
        id=case.id,
        name=case.name,
        turns=(Turn(prompt="\n\n".join(filter(None, (case.state_prefix, case.prompt)))),),
        expected_output=case.expected_output or None,
        workspace=steps,
        stages=(Stage(assertions=checks),) if checks else (),
        timeout=case.timeout or None,
        max_turns=case.max_turns or None,
        line=document.line(at),
        error="; ".join(missing) or None,
    )


def _check(layers: Layers, at: Keys, entry: Any) -> AssertionSpec:
    if isinstance(entry, dict) and "type" in entry:
        return layers.project.assertion(layers.document, at, entry)
    text = as_text(entry.get("text") if isinstance(entry, dict) else entry)
    if not isinstance(text, str) or not text.strip():
        remedy = "Write a statement for the judge."
        raise ProblemError(layers.document.problem(at, "this check holds no text", remedy))

    return AssertionSpec(type="llm", fields={"text": text}, source="expectation")

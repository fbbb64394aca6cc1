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
    *("fixture", "prep", "user_replies", "force_skill_invocation"),
    *("turns", "setup", "mcp_servers", "env", "allowed_tools"),
)
_OWN_CHECKS = frozenset(shapes.CHECK_KEYS)
_ANY_CHECKS = _OWN_CHECKS | {
    *("expected_behavior", "must_not", "stages", "conditions"),
    *("expect", "checks", "criteria", "must_contain", "must_not_contain"),
}
_MECHANICAL = frozenset({"pattern", "run", "tool", "negate"})


def lost_checks(
    layers: Layers, at: Keys, mapping: dict[str, Any], known: frozenset[str]
) -> list[str]:
    """Notes a mapping's unknown keys. Returns why any that may hold a check spoils its evals."""
    document, lost = layers.document, []
    for key, value in mapping.items():
        if key in known or key.startswith(("_", "$", "x-")):
            continue
        misspelt = document.misspellings(at, [key], _OWN_CHECKS)
        if value and (misspelt or _holds_checks({key: value})):
            cause = f'"{key}" is not read here, so what it checks would be lost'
            home = 'Checks belong in an eval\'s "expectations", "rubric" or "assertions".'
            remedy = misspelt[0].remedy if misspelt else home
            problem = document.problem((*at, key), cause, remedy, rule="suite-check-lost")
            layers.findings.append(problem)
            lost.append(problem.text)
        else:
            layers.findings += document.misspellings(at, [key], known)
    return lost


def _holds_checks(value: Any) -> bool:
    if isinstance(value, dict):
        named = any(value[key] for key in value.keys() & _ANY_CHECKS)
        typed = "type" in value and not _MECHANICAL.isdisjoint(value)
        return named or typed or _holds_checks([*value.values()])
    return isinstance(value, list) and any(map(_holds_checks, value))


def read_query(document: Document, at: Keys, item: Any, findings: list[Problem]) -> TriggerCase:
    if isinstance(item, dict):
        findings += document.misspellings(at, item, _QUERY_KEYS)
    query = document.validate(shapes.Query, item, at)
    spec = query.model_dump()
    return TriggerCase(**spec, line=document.line(at), spec=(spec,))


def read_eval(layers: Layers, at: Keys, item: Any, shared: list[str]) -> EvalCase:
    """`shared` is what spoils every eval of the file."""
    document, findings, lost = layers.document, layers.findings, [*shared]
    if isinstance(item, dict):
        item = {key: value for key, value in item.items() if value is not None}
        lost += lost_checks(layers, at, item, _EVAL_KEYS)
        for key in filter(item.get, _NOT_HONOURED):
            cause, remedy = f'"{key}" has no effect in a BMad suite', "Try --dialect native."
            findings.append(
                document.problem((*at, key), cause, remedy, "warning", "suite-not-honoured")
            )
    case = document.validate(shapes.Eval, item, at)
    checks = tuple(
        _check(layers, (*at, key, index), entry, lost)
        for key in shapes.CHECK_KEYS
        for index, entry in enumerate(getattr(case, key))
    )
    if not (checks or lost):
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
        error="; ".join([*missing, *lost]) or None,
    )


def _check(layers: Layers, at: Keys, entry: Any, lost: list[str]) -> AssertionSpec:
    if isinstance(entry, dict) and "type" in entry:
        return layers.project.assertion(layers.document, at, entry)
    text = as_text(entry.get("text") if isinstance(entry, dict) else entry)
    if not isinstance(text, str) or not text.strip():
        remedy = "Write a statement for the judge."
        raise ProblemError(layers.document.problem(at, "this check holds no text", remedy))
    if isinstance(entry, dict):
        if not _MECHANICAL.isdisjoint(entry):
            raise ProblemError(layers.document.problem(at, 'this check has no "type"', "Add it."))
        lost += lost_checks(layers, at, entry, frozenset({"text"}))
    return AssertionSpec(type="llm", fields={"text": text}, source="expectation")

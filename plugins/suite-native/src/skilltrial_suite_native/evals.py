"""Reading evals."""

from collections.abc import Mapping
from typing import Any

from skilltrial.api import Capture, EvalCase, JudgeChoice, Keys, McpServer, Stage, Turn
from skilltrial_suite_native import aliases, authored
from skilltrial_suite_native.assertions import read_checks
from skilltrial_suite_native.envelope import Envelope, folded
from skilltrial_suite_native.extensions import CASE_EXTENSIONS
from skilltrial_suite_native.hashed import eval_specs
from skilltrial_suite_native.misplaced import drop_misshapen, note_strays
from skilltrial_suite_native.reading import Reading
from skilltrial_suite_native.workspace import Workspace


def read_evals(
    reading: Reading, envelope: Envelope, defaults: Mapping[str, Any]
) -> tuple[EvalCase, ...]:
    note_strays(reading, ("defaults",), defaults, aliases.KNOWN)
    shared = tuple(reading.lost)
    defaults = {key: value for key, value in defaults.items() if key in aliases.KNOWN}
    cases = []
    seen: dict[str, Keys] = {}
    for number, (at, item) in enumerate(envelope.items, 1):
        reading.lost = [*shared]
        with reading.collecting():
            if not isinstance(item, dict):
                remedy = 'Write a mapping with "id" and "prompt".'
                raise reading.fault(at, "this eval is not a mapping", remedy)
            written = {**defaults, **folded(item)}
            case = _validate(reading, at, written, number)
            with reading.collecting():
                reading.claim_id(seen, case.id, at)
            cases.append(_build(reading, at, case, written, item))
    return tuple(cases)


def _validate(reading: Reading, at: Keys, written: dict[str, Any], number: int) -> authored.Eval:
    note_strays(reading, at, written, aliases.KNOWN)
    drop_misshapen(reading, at, written, CASE_EXTENSIONS)
    values = aliases.canonical(reading, at, written)
    if reading.dialect == "skill-creator":
        values.setdefault("id", number)
    if ("prompt" in values) == bool(values.get("turns")):
        cause, remedy = '"prompt" is missing', "Add the task for the agent."
        if "prompt" in values:
            cause, remedy = 'this eval has both "prompt" and "turns"', "Keep one."
        with reading.collecting():
            reading.document.validate(authored.Eval, values, at)
        raise reading.fault(at, cause, remedy)
    return reading.document.validate(authored.Eval, values, at)


def _build(
    reading: Reading, at: Keys, case: authored.Eval, written: dict[str, Any], item: dict[str, Any]
) -> EvalCase:
    workspace = Workspace(reading)
    steps = workspace.steps(at, case)
    faults = len(reading.faults)
    checks = [
        *read_checks(reading, (*at, "expectations"), case.expectations, expectations=True),
        *aliases.implied_checks(reading, at, written),
        *read_checks(reading, (*at, "assertions"), case.assertions),
    ]
    checks += aliases.activation_check(reading, at, item, graded=bool(checks or case.stages))
    stages = [Stage(assertions=tuple(checks))] if checks else []
    stages += [_stage(workspace, (*at, "stages", i), s) for i, s in enumerate(case.stages)]
    turns = [_turn(reading, (*at, "turns", i), turn) for i, turn in enumerate(case.turns)]
    turns = turns or [Turn(prompt=case.prompt or "")]
    if reading.dialect == "skill-creator" and workspace.inputs:
        listing = "".join(f"\n- {place}" for place in workspace.inputs)
        turns[0] = turns[0].model_copy(
            update={"prompt": f"{turns[0].prompt}\n\nInput files:{listing}"}
        )
    meant = reading.lost or len(reading.faults) > faults
    if not (stages or any(t.conditions for t in turns) or meant):
        cause = f'eval "{case.id}" has no checks, so it cannot pass or fail'
        reading.warn(at, cause, 'Add "expectations" or "assertions".', "suite-no-checks")
    servers = _servers(workspace, (*at, "mcp_servers"), case.mcp_servers)
    return EvalCase(
        id=case.id,
        name=case.name or None,
        turns=tuple(turns),
        expected_output=case.expected_output or None,
        workspace=steps,
        stages=tuple(stages),
        timeout=case.timeout_seconds or None,
        max_turns=case.max_turns or None,
        allowed_tools=case.allowed_tools,
        mcp_servers=servers,
        env=case.env,
        required_env=case.required_env,
        arm_variable=case.arm_variable,
        artifacts=case.artifacts,
        line=reading.document.line(at),
        skip=case.skip,
        error="; ".join([*workspace.errors, *reading.lost]) or None,
        spec=eval_specs(case, written),
    )


def _turn(reading: Reading, at: Keys, turn: authored.Turn) -> Turn:
    return Turn(
        prompt=turn.prompt,
        timeout=turn.timeout_seconds or None,
        conditions=tuple(read_checks(reading, (*at, "conditions"), turn.conditions)),
        on_fail=turn.on_fail,
        captures=tuple(Capture(variable=n, pattern=p) for n, p in turn.captures.items()),
    )


def _stage(workspace: Workspace, at: Keys, stage: authored.Stage) -> Stage:
    judge = None
    if stage.judge:
        judge = JudgeChoice(
            model=stage.judge.model,
            base_url=stage.judge.base_url,
            timeout=stage.judge.timeout_seconds or None,
            skills=workspace.installs((*at, "judge", "skills"), stage.judge.skills),
        )
    checks = tuple(read_checks(workspace.reading, (*at, "assertions"), stage.assertions))
    return Stage(
        assertions=checks,
        name=stage.name,
        threshold=stage.threshold,
        halts=stage.halts,
        judge=judge,
    )


def _servers(
    workspace: Workspace, at: Keys, servers: list[authored.McpServer]
) -> tuple[McpServer, ...]:
    built: dict[str, McpServer] = {}
    for index, server in enumerate(servers):
        if server.name in built:
            cause = f'two MCP servers are named "{server.name}"'
            raise workspace.reading.fault((*at, index, "name"), cause, "Rename one.")
        files = workspace.source((*at, index, "files"), server.files) if server.files else None
        built[server.name] = McpServer(**{**dict(server), "files": files})
    return tuple(built.values())

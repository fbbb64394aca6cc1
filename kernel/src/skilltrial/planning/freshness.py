"""Whether a stored row still describes its case and skill."""

from skilltrial.base.problems import ProblemError
from skilltrial.model.suite import EvalCase, Suite, Tier, TriggerCase
from skilltrial.planning.hashing import SourceHasher
from skilltrial.planning.inputs import EvalInputs, SuiteInputs, trigger_fingerprint
from skilltrial.reporting.report import CaseState, SkillResults
from skilltrial.results.hashes import spec_hashes
from skilltrial.results.model import Entry, Row


def is_modified(
    hasher: SourceHasher, suite: Suite, case: TriggerCase | EvalCase, row: Row, entry: Entry
) -> bool:
    """Whether the case or the skill changed since a row was measured, on whatever set-up."""
    inputs, setup = SuiteInputs.of(hasher, suite), row.notes.setup
    try:
        if not (row.notes.fingerprint and setup):
            changed = entry.content_hash not in (None, inputs.content_hash)
            return bool(row.spec_hash) and (changed or row.spec_hash not in spec_hashes(case))
        if isinstance(case, EvalCase):
            now = EvalInputs.of(hasher, suite, case).fingerprint(inputs.own, setup)
        elif suite.skill:
            now = trigger_fingerprint(case, inputs.for_triggers(setup.trigger_mode), setup)
        else:
            return True
    except (ProblemError, OSError):
        return True
    return now != row.notes.fingerprint


def case_states(
    hasher: SourceHasher, skill: SkillResults, model: str, tier: Tier
) -> list[CaseState]:
    entry = skill.file.entry(model, tier) if skill.file else None
    states = []
    for suite in skill.home.of_tier(tier):
        rows: dict[str, Row] = skill.home.rows_of(suite, entry.results if entry else ())
        if suite.on_request and not rows:
            continue
        for case in suite.cases:
            row = rows.get(case.id)
            if entry is None or row is None or row.status is None:
                states.append(CaseState(suite, case, row, "missing"))
            elif (case.skip or case.error) and not row.notes.fingerprint and row.skilltrial:
                states.append(CaseState(suite, case, row, "fresh"))
            else:
                stale = is_modified(hasher, suite, case, row, entry)
                states.append(CaseState(suite, case, row, "stale" if stale else "fresh"))
    return states

"""Judging rows and journal lines that have no `inputs`, by the digests that they do have.

Such a row stays fresh while all that it recorded is unchanged, so an upgrade costs a team nothing.
New rows carry these digests too, for older readers. None of the formulas here may change.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from skilltrial.base.digest import digest_of
from skilltrial.model.suite import Arm, EvalCase, TriggerCase
from skilltrial.model.trial import Trial
from skilltrial.results.hashes import spec_hashes
from skilltrial.results.model import Entry, EvalRow, Row, Setup

_NOT_SEEN_BY_THE_AGENT = ("name", "expected_output", "stages", "artifacts", "timeout")
_SECRET_NAME = re.compile(r"KEY|TOKEN|SECRET|PASSW|CREDENTIAL|AUTH|_PAT$", re.IGNORECASE)
_ADDRESS_WITH_PASSWORD = re.compile(r"\w+://[^/:@]*:([^/@]+)@")
_NO_TURN = re.compile(r"turn \d+ did not take place")
_INPUT_OF_SETUP_FIELD = {
    "harness": "agent.harness",
    "harness_options": "agent.options",
    "env": "agent.env",
    "max_turns": "agent.max_turns",
    "trigger_mode": "agent.trigger_mode",
    "judges": "judge.model",
    "judge_votes": "judge.votes",
    "trigger_threshold": "judge.threshold",
}


@dataclass(frozen=True, slots=True)
class LegacyDigests:
    """What the `fingerprint` and `twin` of a row are made from.

    Attributes:
        case: A digest of an eval, or a query with what it should do.
        offer: A digest of the skills on offer; empty if there are none.
        content_hash: The skill's hash as schema 5 defines it.
    """

    case: str | tuple[str, bool]
    offer: str
    setup: Setup
    content_hash: str | None

    def twin(self, setup: Setup | None = None) -> str | None:
        """The fingerprint of an eval's baseline, and so of all that the arms have in common."""
        data = (setup or self.setup).to_data()
        return digest_of(self.case, data) if isinstance(self.case, str) else None

    def fingerprint(self, setup: Setup | None = None) -> str:
        if twin := self.twin(setup):
            return self.with_offer(twin)
        return digest_of(*self.case, self.offer, (setup or self.setup).to_data())

    def with_offer(self, twin: str) -> str:
        return digest_of(twin, self.offer) if self.offer else twin


def eval_digests(case: Mapping[str, Any], resources: Any) -> tuple[str, str]:
    """Digests of a whole eval, and of the part of it that the agent sees."""
    seen = {name: value for name, value in case.items() if name not in _NOT_SEEN_BY_THE_AGENT}
    return digest_of(case, resources), digest_of(seen)


def recorded_variables(entries: Iterable[str]) -> tuple[str, ...] | None:
    """`Setup.env`: each name, with a hash of a value that was given and may be no secret."""
    recorded = []
    for entry in entries:
        name, given, value = entry.partition("=")
        private = _SECRET_NAME.search(name) or _ADDRESS_WITH_PASSWORD.match(value)
        recorded.append(f"{name}={digest_of(value)[:8]}" if given and not private else name)
    return tuple(sorted(recorded)) or None


def run_key(trial: Trial, setup: Setup, label: str, bundle: str) -> str:
    """What the ids of such journal lines were made from. `label` is how rows name the suite."""
    target = trial.target
    if trial.tier == "evals":
        place = (trial.skill, label, bundle, trial.arm)
        return digest_of(trial.fingerprint, target.key, target.base_url, place)
    limits = (trial.timeout, trial.max_turns, setup.env)
    where = (trial.sandbox, trial.sandbox_options)
    names = (target.key, target.harness, target.base_url)
    return digest_of(trial.run_fingerprint, *names, limits, where)


def changed_setup(then: Setup, now: Setup) -> set[str]:
    fields = _INPUT_OF_SETUP_FIELD.items()
    return {name for field, name in fields if getattr(then, field) != getattr(now, field)}


def changed_in_row(row: Row, now: LegacyDigests) -> set[str]:
    """The inputs that changed since this program measured a row. One digest covers both the task
    and its grading, so a change to either is given as both."""
    notes = row.notes
    if notes.setup is None:
        return {"task", "grading", "skill"}
    names = changed_setup(notes.setup, now.setup)
    if _passed_for_lack_of_a_turn(row):
        names.add("grading")
    if notes.fingerprint == now.fingerprint(notes.setup):
        return names
    if not notes.twin:
        return names | {"skill"}
    names |= {"task", "grading"} if notes.twin != now.twin(notes.setup) else set()
    return names | ({"skill"} if notes.fingerprint != now.with_offer(notes.twin) else set())


def _passed_for_lack_of_a_turn(row: Row) -> bool:
    """Such rows were graded wrongly: `negate` made a pass of a turn that never took place."""
    checks = (row.expectations or ()) if isinstance(row, EvalRow) else ()
    return any(check.passed and _NO_TURN.fullmatch(check.evidence) for check in checks)


def changed_in_foreign_row(
    row: Row, entry: Entry, case: TriggerCase | EvalCase, arm: Arm, now: LegacyDigests
) -> set[str]:
    """The same for a row that another program wrote, by the hashes of schema 5."""
    if isinstance(row, EvalRow) and arm != "with_skill":
        moved = entry.harness not in (None, now.setup.harness)
        names = {"agent.harness"} if moved else set()
        return names | (set() if row.fingerprint in spec_hashes(case) else {"task", "grading"})
    if not row.spec_hash:
        return set()
    names = set() if entry.content_hash in (None, now.content_hash) else {"skill"}
    return names | (set() if row.spec_hash in spec_hashes(case) else {"task", "grading"})

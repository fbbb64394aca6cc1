"""One case, in one variant, on one model: what it is, and the trial that would measure it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from skilltrial.base.digest import digest_of
from skilltrial.model.fingerprint import Fingerprint
from skilltrial.model.suite import Arm, EvalCase, Suite, TriggerCase
from skilltrial.model.tally import RunEnd, Tally
from skilltrial.model.trial import Target, Trial, TrialResult
from skilltrial.model.variant import Variant
from skilltrial.planning.legacy import LegacyDigests
from skilltrial.planning.sampling import Sampling
from skilltrial.project.settings import Settings


@dataclass(frozen=True, slots=True, eq=False)
class CaseKey:
    """What one row is about.

    Attributes:
        model: The key of its results. For an agent's default model it may differ from the target's.
    """

    suite: Suite
    case: TriggerCase | EvalCase
    variant: Variant
    target: Target
    model: str

    @property
    def arm(self) -> Arm:
        return self.variant.arm

    def model_of(self, result: TrialResult) -> str:
        """The key of a trial's results. An agent names its default model only as it runs."""
        if self.target.model or not result.reported_model:
            return self.model
        owner = self.target.provider or self.target.harness
        return f"{owner}/{result.reported_model.removeprefix(f'{owner}/')}"


@dataclass(frozen=True, slots=True, eq=False)
class CasePlan:
    """All that is needed to measure a case, or to tell whether a stored row already has.

    Attributes:
        trial: What each run is a copy of.
        fingerprint: None only for a second grading of trials that were stored without one.
        run_key: Plans with the same key can share their runs, as sibling skills do a query's.
        search_path: The PATH of its commands; None if that cannot be known from here.
        is_unjudged: True if `--no-judge` leaves some of its assertions out.
        is_remote: True if other machines run it, and so may have addresses that this one lacks.
    """

    key: CaseKey
    trial: Trial
    fingerprint: Fingerprint | None
    sampling: Sampling
    settings: Settings
    legacy: LegacyDigests
    run_key: str
    search_path: str | None
    is_unjudged: bool = False
    is_remote: bool = False

    @property
    def needs_every_run(self) -> bool:
        return self.sampling.still_needed(Tally(self.sampling.runs)) == self.sampling.runs

    def inputs_of(self, results: Iterable[TrialResult]) -> Fingerprint | None:
        """The fingerprint, with the address that a cluster's workers really used."""
        used = next((r.address_digest for r in results if r.address_digest), None)
        if (
            not (self.is_remote and self.fingerprint and used)
            or "address" in self.fingerprint.agent
        ):
            return self.fingerprint
        return replace(self.fingerprint, agent={**self.fingerprint.agent, "address": used})

    def trial_id(self, repeat: int) -> str:
        return digest_of(self.run_key, repeat)

    def end_of(self, result: TrialResult) -> RunEnd:
        """What one run counts as.

        A hit stands though a shared run went on and failed: alone, it would have ended there.
        """
        skill = self.key.suite.skill
        if skill and self.trial.tier == "triggers":
            if skill.name in result.not_offered:
                return "errors"
            return "yes" if skill.name in result.fired else "errors" if result.error else "no"
        if result.error or result.status == "skipped":
            return "errors" if result.error else "skipped"
        return "yes" if result.status == "pass" else "no"

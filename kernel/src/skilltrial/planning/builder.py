"""From a case, a variant and a model to the trial that measures them."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from skilltrial.base.digest import digest_of
from skilltrial.base.problems import Problem, ProblemError, display_path
from skilltrial.model.base import compact, compact_copy
from skilltrial.model.fingerprint import Fingerprint
from skilltrial.model.recipe import GitStep, Source
from skilltrial.model.suite import EvalCase, Suite, TriggerCase, Turn
from skilltrial.model.trial import Target, Trial
from skilltrial.planning import legacy
from skilltrial.planning.case_plan import CaseKey, CasePlan
from skilltrial.planning.decisions import Broken, Skip
from skilltrial.planning.fingerprint import Fingerprinter
from skilltrial.planning.harness_choice import suite_options
from skilltrial.planning.hashing import SourceHasher
from skilltrial.planning.offers import OfferedSkills, Offers
from skilltrial.planning.old_skill import OldSkills
from skilltrial.planning.sampling import AllRuns, Sampling, UntilSettled
from skilltrial.planning.setup_digests import SetupDigests
from skilltrial.planning.targets import Targets
from skilltrial.project.project import Project
from skilltrial.project.settings import Settings
from skilltrial.results import hashes
from skilltrial.results.model import Setup
from skilltrial.trial.environment import inherited
from skilltrial.trial.grading import build_assertion

SECONDS = {"triggers": 120.0, "evals": 600.0}
NO_AGENT = Target(key="", provider=None, model=None, harness="")

_EMPTY_REPOSITORY = (GitStep(commit=True),)
_BLANK_CASE = EvalCase(id="", turns=(Turn(prompt=""),))


@dataclass(frozen=True, slots=True)
class _Ground:
    """What the cases of one suite share on one target."""

    trial: Trial
    setup: Setup
    harness_variables: tuple[str, ...]
    search_path: str | None
    is_remote: bool


@dataclass(frozen=True, slots=True)
class _PinnedEval:
    """An eval with its files pinned, and the legacy digests of all of it and of its task."""

    authored: EvalCase
    case: EvalCase
    resources: dict[str, Source]
    whole: str
    task: str


class CaseBuilder:
    """Plans cases. It reads the project's suites and skills, and no results.

    Attributes:
        skips_judge: True under `--no-judge`. Unlike `judge = false` in config, that checks less for
            once, and does not make the judged rows old.
    """

    def __init__(self, project: Project) -> None:
        self.project = project
        self.hasher = SourceHasher(project)
        self.targets = Targets(project)
        self.offers = Offers(self.hasher)
        self.old_skills = OldSkills(project)
        self.fingerprinter = Fingerprinter(self.hasher)
        self.skips_judge = project.is_passed("judge") and not project.settings.judge
        self._digests = SetupDigests(project, self.targets.credentials)
        self._grounds: dict[object, _Ground] = {}
        self._setups: dict[object, Setup] = {}
        self._content_hashes: dict[object, str | None] = {}
        self._last_eval: _PinnedEval | None = None

    def close(self) -> None:
        """Removes the temporary copies of other versions of skills."""
        self.old_skills.close()
        self.offers.close()

    def plan(self, key: CaseKey, settings: Settings | None = None) -> CasePlan | Skip | Broken:
        """The plan, or why there is none. Raises ProblemError for a fault beyond the one case."""
        case, settings = key.case, settings or self.project.settings_for(key.suite)
        if case.error:
            return Broken(key, case.error)
        if reason := case.skip or self._inability(key):
            return Skip(key, reason)
        offer = self.offers.of(key.suite, key.variant, settings.trigger_mode)
        if isinstance(case, TriggerCase):
            return self._trigger(key, case, offer, settings)
        try:
            pinned = self._pin(key.suite, case)
        except ProblemError as error:
            return Broken(key, error.problems[0].text)
        return self._eval(key, pinned, offer, settings)

    def content_hash(self, suite: Suite) -> str | None:
        """The skill's hash as schema 5 has it. It is read once, before any trial starts."""
        skill, key = suite.skill, (suite.skill and suite.skill.path, suite.tier)
        if skill and key not in self._content_hashes:
            self._content_hashes[key] = (
                hashes.frontmatter_hash(skill.path.read_bytes())
                if suite.tier == "triggers"
                else hashes.folder_hash(skill.folder, self.hasher.hidden_paths.answers)
            )
        return self._content_hashes.get(key)

    def refuse_open_sandbox(self, suite: Suite) -> None:
        """Raises ProblemError if a project's file, and not its user, turned the sandbox off."""
        name = self.project.settings_for(suite).sandbox
        if not name or self.project.is_passed("sandbox"):
            return
        if not self.project.plugins.registry.load("sandbox", name).confines:
            fault = Problem("a file cannot turn the sandbox off", remedy="Pass --no-sandbox.")
            raise ProblemError(self.project.blame("sandbox", fault, suite))

    def needs_judge(self, case: TriggerCase | EvalCase) -> list[bool]:
        """For each stage, whether one of its assertions asks the judge."""
        plugins, stages = self.project.plugins, case.stages if isinstance(case, EvalCase) else ()
        return [any(plugins.assertion(a.type).judged for a in s.assertions) for s in stages]

    def _inability(self, key: CaseKey) -> str | None:
        case, target = key.case, key.target
        if isinstance(case, TriggerCase):
            if not key.suite.skill or key.arm == "without_skill":
                return "the suite has no skill to trigger"
            needs = {"tool_calls": "report tool calls, so it cannot show that a skill fired"}
        else:
            needs = {"evals": "run evals"}
            needs |= {"mcp": "use MCP servers"} if case.mcp_servers else {}
            needs |= {"resume": "hold a conversation"} if len(case.turns) > 1 else {}
        abilities = self.targets.harness(target).abilities if target.harness else needs
        lacking = next((text for need, text in needs.items() if need not in abilities), None)
        return lacking and f"the harness {target.harness} cannot {lacking}"

    def _trigger(
        self, key: CaseKey, case: TriggerCase, offer: OfferedSkills, settings: Settings
    ) -> CasePlan:
        ground = self._ground(key.suite, key.target)
        limits: dict[str, Any] = {
            "max_turns": settings.trigger_max_turns,
            "trigger_mode": settings.trigger_mode,
            "trigger_threshold": settings.trigger_threshold,
        }
        task = EvalCase(
            id=case.query, turns=(Turn(prompt=case.query),), workspace=_EMPTY_REPOSITORY
        )
        fields = limits | {
            "case": compact(task),
            "should_trigger": case.should_trigger,
            "timeout": settings.timeout or SECONDS["triggers"],
            "run_fingerprint": digest_of(case.query, offer.digest),
        }
        query = (case.query.replace("\r\n", "\n"), case.should_trigger)
        setup = self._setup(ground, **limits)
        digests = legacy.LegacyDigests(query, offer.digest, setup, self.content_hash(key.suite))
        early = UntilSettled(settings.runs, settings.trigger_threshold)
        sampling = AllRuns(settings.runs) if settings.all_runs else early
        return self._finish(key, settings, offer, fields, digests, sampling)

    def _eval(
        self, key: CaseKey, pinned: _PinnedEval, offer: OfferedSkills, settings: Settings
    ) -> CasePlan:
        case = pinned.authored
        judges = tuple(
            self._digests.of_target(self.targets.judge(key.suite, stage.judge, key.target))
            if settings.judge and needed
            else None
            for stage, needed in zip(case.stages, self.needs_judge(case), strict=True)
        )
        names = tuple(dict.fromkeys(judge.key for judge in judges if judge))
        votes = settings.judge_votes if names else 1
        timeout = case.timeout or settings.timeout or SECONDS["evals"]
        fields = {
            "case": pinned.case,
            "judges": judges,
            "judge_votes": votes,
            "timeout": None if math.isinf(timeout) else timeout,
            "max_turns": (max_turns := case.max_turns or settings.max_turns),
            "run_fingerprint": digest_of(pinned.task, offer.digest),
        }
        maps = {
            "resources": pinned.resources,
            "assertion_options": self._digests.of_assertions(case),
        }
        fields |= {name: values for name, values in maps.items() if values}
        grading = {"judges": names or None, "judge_votes": votes if votes > 1 else None}
        setup = self._setup(self._ground(key.suite, key.target), max_turns=max_turns, **grading)
        content_hash = self.content_hash(key.suite)
        digests = legacy.LegacyDigests(pinned.whole, offer.digest, setup, content_hash)
        return self._finish(key, settings, offer, fields, digests, AllRuns(settings.repeats))

    def _finish(
        self,
        key: CaseKey,
        settings: Settings,
        offer: OfferedSkills,
        fields: dict[str, Any],
        digests: legacy.LegacyDigests,
        sampling: Sampling,
    ) -> CasePlan:
        ground, case = self._ground(key.suite, key.target), fields["case"]
        trial = compact_copy(
            ground.trial,
            arm=key.arm,
            skills=offer.skills,
            marks=offer.signatures,
            fingerprint=digests.fingerprint(),
            variables_digest=self._digests.of_variables(case, ground.harness_variables),
            **fields,
        )
        fingerprint = self.fingerprinter.fingerprint(trial)
        path = None if "PATH" in case.env else ground.search_path
        run_key = self.run_key(key, trial, fingerprint)
        unjudged = self.skips_judge and any(self.needs_judge(case))
        return CasePlan(
            key,
            trial,
            fingerprint,
            sampling,
            settings,
            digests,
            run_key,
            path,
            unjudged,
            ground.is_remote,
        )

    def run_key(self, key: CaseKey, trial: Trial, fingerprint: Fingerprint) -> str:
        """Sibling skills share the run of a query. Each eval, and each variant, has its own."""
        inputs = fingerprint.to_data()
        if trial.tier == "triggers":
            shared = [inputs.get(part) for part in ("task", "skill", "agent")]
            # A variant with edits offers bodies that the fingerprint of a query does not cover.
            varied = key.suite.name if key.variant.edits or key.variant.skill else None
            return digest_of(shared, key.target.key, key.variant.name, varied, trial.timeout)
        suite = display_path(key.suite.path, self.project.root)
        return digest_of(inputs, key.target.key, key.variant.name, suite, key.suite.name)

    def _pin(self, suite: Suite, case: EvalCase) -> _PinnedEval:
        """The arms of a case are planned one after another, so the last one is remembered."""
        if self._last_eval is None or self._last_eval.authored is not case:
            hasher, plugins = self.hasher, self.project.plugins
            pinned = hasher.pin(case, suite.name)
            paths = [
                p for spec in case.assertions for p in build_assertion(plugins, spec).resources()
            ]
            resources = {path: hasher.resource(suite, path) for path in paths}
            whole, task = legacy.eval_digests(hasher.plain(pinned), hasher.plain(resources))
            # JSON has no infinity, and a trial must be able to travel as JSON.
            timeout = None if case.timeout == math.inf else case.timeout
            travelling = compact_copy(pinned, spec=(), file=None, timeout=timeout)
            self._last_eval = _PinnedEval(case, travelling, resources, whole, task)
        return self._last_eval

    def _setup(self, ground: _Ground, **fields: Any) -> Setup:
        key = (id(ground), *fields.items())
        if key not in self._setups:
            self._setups[key] = ground.setup.model_copy(update=fields)
        return self._setups[key]

    def _ground(self, suite: Suite, target: Target) -> _Ground:
        key = (suite.path, suite.name, suite.tier, target.key, target.harness)
        if key not in self._grounds:
            self._grounds[key] = self._new_ground(suite, target)
        return self._grounds[key]

    def _new_ground(self, suite: Suite, target: Target) -> _Ground:
        project, digests = self.project, self._digests
        sandbox = project.settings_for(suite).sandbox
        options = suite_options(project, suite, "sandbox", sandbox) if sandbox else {}
        special, sandbox_digest = digests.of_sandbox(sandbox, options)
        harness = self.targets.harness(target) if target.harness else None
        trial = Trial(
            id="",
            skill=suite.name,
            tier=suite.tier,
            target=digests.of_target(target) if harness else target,
            case=_BLANK_CASE,
            sandbox=sandbox,
            sandbox_options=options,
            special_sandbox=special,
            sandbox_digest=sandbox_digest,
            hide_digest=digests.of_hide,
            env_digest=digests.of_env,
        )
        setup = Setup(
            harness=target.harness,
            harness_options=dict(harness.recorded_options() if harness else {}) or None,
            env=legacy.recorded_variables(project.settings.env),
        )
        on_cluster = bool(harness) and self._is_remote("executor", project.settings.executor)
        is_here = harness and not (on_cluster or self._is_remote("sandbox", sandbox))
        variables = harness.variables if harness else ()
        return _Ground(trial, setup, variables, self._local_path if is_here else None, on_cluster)

    def _is_remote(self, kind: str, name: str | None) -> bool:
        return bool(name and self.project.plugins.registry.load(kind, name).remote)

    @functools.cached_property
    def _local_path(self) -> str:
        return self._digests.env.get("PATH") or inherited(self.project.environment)["PATH"]

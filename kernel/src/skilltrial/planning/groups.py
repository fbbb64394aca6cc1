"""Making the group of trials for one case, model and arm."""

import math
from collections.abc import Callable

from skilltrial.base.digest import digest_of
from skilltrial.base.problems import Problem, ProblemError
from skilltrial.model.base import compact
from skilltrial.model.recipe import GitStep, SkillInstall
from skilltrial.model.suite import EvalCase, Suite, TriggerCase, Turn
from skilltrial.model.trial import Trial
from skilltrial.planning.harness_choice import suite_options
from skilltrial.planning.hashing import SourceHasher
from skilltrial.planning.inputs import (
    EvalInputs,
    OfferedSkills,
    SuiteInputs,
    install_of,
    trigger_fingerprint,
)
from skilltrial.planning.old_skill import OldSkills
from skilltrial.planning.targets import Targets
from skilltrial.planning.work import Group
from skilltrial.project.project import Project
from skilltrial.results.model import Setup
from skilltrial.trial.environment import secrets_among

TRIGGER_SECONDS = 120.0
EVAL_SECONDS = 600.0


def _recorded_variable(entry: str) -> str:
    """A value that is passed on from the caller differs between machines, as a key does."""
    name, given, value = entry.partition("=")
    return f"{name}={digest_of(value)[:8]}" if given and not secrets_among({name: value}) else name


class GroupMaker:
    """Works out what a group's row depends on, and what its trials need."""

    def __init__(self, project: Project) -> None:
        self.project = project
        self.hasher = SourceHasher(project)
        self.targets = Targets(project)
        self.old_skills = OldSkills(project)

    def prepare(self, group: Group) -> Callable[[], None] | None:
        """Gives a group its fingerprints, or the reason why it cannot run.

        Returns what gives it its trial, which is dearer and needed only if it is to run.
        """
        group.error = group.case.error
        group.skip = None if group.error else group.case.skip or self._inability(group)
        if group.skip or group.error:
            return None
        if isinstance(group.case, TriggerCase):
            return self._trigger(group, group.case)
        return self._eval(group, group.case)

    def _inability(self, group: Group) -> str | None:
        case, target = group.case, group.unit.target
        if isinstance(case, TriggerCase):
            if not group.suite.skill:
                return "the suite has no skill to trigger"
            needs = {"tool_calls": "report tool calls, so it cannot show that a skill fired"}
        else:
            needs = {"evals": "run evals"}
            needs |= {"mcp": "use MCP servers"} if case.mcp_servers else {}
            needs |= {"resume": "hold a conversation"} if len(case.turns) > 1 else {}
        abilities = self.targets.harness(target).abilities
        lacking = next((text for need, text in needs.items() if need not in abilities), None)
        return lacking and f"the harness {target.harness} cannot {lacking}"

    def _setup(self, group: Group, **more: object) -> Setup:
        target = group.unit.target
        more["env"] = tuple(sorted(map(_recorded_variable, group.settings.env))) or None
        options = dict(self.targets.harness(target).recorded_options()) or None
        return Setup.model_validate({"harness": target.harness, "harness_options": options, **more})

    def _trial(self, group: Group, **more: object) -> Trial:
        sandbox = group.settings.sandbox
        options = suite_options(self.project, group.suite, "sandbox", sandbox) if sandbox else {}
        if sandbox and self.project.origin("sandbox", group.suite) not in ("flag", "variable"):
            self._refuse_open_sandbox(sandbox, group.suite)
        # Read now, so that the results cannot vouch for an edit that is made during the sweep.
        _ = SuiteInputs.of(self.hasher, group.suite).content_hash
        common = {
            "id": "",
            "tier": group.unit.tier,
            "arm": group.arm,
            "target": group.unit.target,
            "sandbox": sandbox,
            "sandbox_options": options,
            "fingerprint": group.fingerprint,
        }
        return compact(Trial.model_validate(common | more))

    def _refuse_open_sandbox(self, name: str, suite: Suite) -> None:
        if not self.project.plugins.registry.load("sandbox", name).confines:
            fault = Problem("a file cannot turn the sandbox off", remedy="Pass --no-sandbox.")
            raise ProblemError(self.project.blame("sandbox", fault, suite))

    def _trigger(self, group: Group, case: TriggerCase) -> Callable[[], None]:
        settings, target = group.settings, group.unit.target
        offer = SuiteInputs.of(self.hasher, group.suite).for_triggers(settings.trigger_mode)
        group.setup = self._setup(
            group,
            max_turns=settings.trigger_max_turns,
            trigger_mode=settings.trigger_mode,
            trigger_threshold=settings.trigger_threshold,
        )
        group.fingerprint = trigger_fingerprint(case, offer, group.setup)
        group.planned = settings.runs

        def equip() -> None:
            key = ("pinned", id(offer.skills), offer.fingerprint)
            if key not in self.hasher.memo:
                self.hasher.memo[key] = self.hasher.pin(offer.skills)
            run = digest_of(case.query, offer.fingerprint)
            turns = (Turn(prompt=case.query),)
            group.trial = trial = self._trial(
                group,
                skill=group.suite.name,
                case=EvalCase(id=case.query, turns=turns, workspace=(GitStep(commit=True),)),
                skills=self.hasher.memo[key],
                marks=offer.marks,
                timeout=settings.timeout or TRIGGER_SECONDS,
                max_turns=settings.trigger_max_turns,
                run_fingerprint=run,
            )
            limits = (trial.timeout, trial.max_turns, group.setup and group.setup.env)
            place = (trial.sandbox, trial.sandbox_options)
            group.family = digest_of(
                run, target.key, target.harness, target.base_url, limits, place
            )

        return equip

    def _eval(self, group: Group, case: EvalCase) -> Callable[[], None] | None:
        settings, suite, target = group.settings, group.suite, group.unit.target
        offer = self._offer(group)
        try:
            inputs = EvalInputs.of(self.hasher, suite, case)
        except ProblemError as error:
            group.error = error.problems[0].text
            return None
        plugins = self.project.plugins
        judges = tuple(
            self.targets.judge(suite, stage.judge, target)
            if settings.judge and any(plugins.assertion(a.type).judged for a in stage.assertions)
            else None
            for stage in case.stages
        )
        keys = tuple(dict.fromkeys(judge.key for judge in judges if judge))
        max_turns = case.max_turns or settings.max_turns
        grading = {
            "judges": keys or None,
            "judge_votes": settings.judge_votes if keys and settings.judge_votes > 1 else None,
        }
        # A group that is graded again comes with the set-up on which its agent ran.
        ran_on = group.setup or self._setup(group, max_turns=max_turns)
        group.setup = ran_on.model_copy(update=grading)
        group.twin = inputs.twin(group.setup)
        group.fingerprint = inputs.fingerprint(offer, group.setup)
        group.planned = settings.repeats

        def equip() -> None:
            timeout = case.timeout or settings.timeout or EVAL_SECONDS
            group.trial = self._trial(
                group,
                skill=suite.name,
                case=inputs.case.model_copy(update={"spec": (), "file": None, "timeout": None}),
                skills=offer.skills,
                marks=offer.marks,
                resources=inputs.resources,
                judges=judges,
                judge_votes=settings.judge_votes,
                timeout=None if math.isinf(timeout) else timeout,
                max_turns=max_turns,
                run_fingerprint=inputs.run_fingerprint(offer),
            )
            place = (suite.name, group.unit.home.label(suite), str(suite.plugin), group.arm)
            group.family = digest_of(group.fingerprint, target.key, target.base_url, place)

        return equip

    def _offer(self, group: Group) -> OfferedSkills:
        inputs = SuiteInputs.of(self.hasher, group.suite)
        if group.arm == "with_skill":
            return inputs.own
        if group.arm == "without_skill":
            return OfferedSkills(marks=inputs.own.marks)
        key = ("old", group.suite.path, group.suite.name)
        if key not in self.hasher.memo:
            self.hasher.memo[key] = self._old_offer(inputs, group.suite, group.settings.against)
        offer: OfferedSkills = self.hasher.memo[key]
        return offer

    def _old_offer(self, inputs: SuiteInputs, suite: Suite, against: str | None) -> OfferedSkills:
        assert suite.skill and against
        now, old = suite.skill, self.old_skills.find(suite.skill, against)

        def swapped(install: SkillInstall) -> SkillInstall:
            if not install.source or install.source.path != str(now.folder):
                return install
            source = install.source.model_copy(update={"path": str(old.folder)})
            return install.model_copy(update={"source": source})

        installs = (install_of(now),) if suite.installs is None else suite.installs
        return inputs.offer(tuple(map(swapped, installs)), old)

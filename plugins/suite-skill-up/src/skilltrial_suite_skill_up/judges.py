"""Which judges a case has, and each as stages."""

from collections import Counter
from dataclasses import dataclass, replace

from skilltrial.api import JudgeChoice, Keys, Stage
from skilltrial_suite_skill_up.engine import Agent, read_engine
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.rules import rules
from skilltrial_suite_skill_up.shapes.shared import Judge, Judged
from skilltrial_suite_skill_up.skills import installs

DEFAULT_THRESHOLD = 0.7

_CHECKS = {
    "rule_based": ("success", "failure"),
    "script": ("script_path",),
    "agent_judge": ("criteria",),
}


@dataclass(frozen=True)
class Placed:
    """A judge and where it was written. `defaults` fills in a case's judge from the suite's."""

    reading: Reading
    at: Keys
    judge: Judge
    defaults: "Placed | None" = None

    def owner(self, *keys: str) -> "Placed":
        """The judge whose word counts for these keys."""
        is_set = any(getattr(self.judge, key) not in (None, "") for key in keys)
        return self if is_set or self.defaults is None else self.defaults

    @property
    def timeout(self) -> float | None:
        inherited = self.defaults.timeout if self.defaults else None
        return self.judge.timeout_seconds or inherited


def choose(suite: Reading, entry: Judged, case: Reading, own: Judged) -> list[Placed]:
    """A case's judge replaces the suite's, and inherits only how it is run."""
    suite_judge = Placed(suite, ("judge",), entry.judge)
    if own.judges:
        return _members(case, own.judges)
    if own.judge.type:
        return [Placed(case, ("judge",), own.judge, suite_judge)]
    _check_untyped(case, own.judge)
    if entry.judges:
        return _members(suite, entry.judges)
    if entry.judge.type:
        return [suite_judge]
    _check_untyped(suite, entry.judge)
    return []


def _check_untyped(reading: Reading, judge: Judge) -> None:
    for kind, keys in _CHECKS.items():
        if any(getattr(judge, key) for key in keys):
            cause = 'this judge has no "type", so its checks would not run'
            reading.lose(("judge",), cause, f'Add "type: {kind}".')


def _members(reading: Reading, judges: list[Judge]) -> list[Placed]:
    ids = Counter(judge.id for judge in judges)
    for index, judge in enumerate(judges):
        if not (judge.id and judge.type) or ids[judge.id] > 1:
            cause = 'each of "judges" needs a "type" and an "id" of its own'
            reading.refuse(("judges", index), cause, "Give it both.")
    return [Placed(reading, ("judges", index), judge) for index, judge in enumerate(judges)]


def stages(placed: Placed, agent: Agent) -> list[Stage]:
    reading, at, judge = placed.reading, placed.at, placed.judge
    name = judge.id or judge.type or ""
    for kind, keys in _CHECKS.items():
        for key in keys:
            if kind != judge.type and getattr(judge, key):
                cause = f'"{key}" is not checked by a judge of type {judge.type}'
                reading.lose((*at, key), cause, 'To use several types, list them under "judges".')
    if judge.metrics:
        reading.skip("judge.metrics is not supported")
    if judge.type == "script":
        made = [_script(placed, name)]
    elif judge.type == "agent_judge":
        made = [_agent_judge(placed, name, agent)]
    else:
        failure = tuple(rules(reading, (*at, "failure"), judge.failure, negate=True))
        success = tuple(rules(reading, (*at, "success"), judge.success))
        prefix = f"{judge.id} " if judge.id else ""
        # Halting would also stop the later members of a list, which must all run.
        made = [
            Stage(name=f"{prefix}failure", assertions=failure, halts=at == ("judge",)),
            Stage(name=f"{prefix}success", assertions=success),
        ]
    return [stage for stage in made if stage.assertions]


def _script(placed: Placed, name: str) -> Stage:
    reading, at, path = placed.reading, placed.at, placed.judge.script_path
    if path:
        reading.locate((*at, "script_path"), path)
    fields = {"script_path": path, "timeout_seconds": placed.timeout}
    specs = reading.assertion(at, "script", {key: v for key, v in fields.items() if v})
    return Stage(name=name, assertions=tuple(specs))


def _agent_judge(placed: Placed, name: str, agent: Agent) -> Stage:
    reading, at, judge = placed.reading, placed.at, placed.judge
    if not judge.criteria:
        reading.refuse(at, 'an agent_judge needs "criteria"', "List what must be true.")
    attached = {"attachments": paths} if (paths := _attachments(placed)) else {}
    specs = (
        spec
        for index, text in enumerate(judge.criteria)
        for spec in reading.assertion((*at, "criteria", index), "llm", {"text": text, **attached})
    )
    grader = _grader(placed.owner("model", "engine"), agent)
    choice = JudgeChoice(
        model="@".join(filter(None, (grader.token, grader.harness))) if grader.token else None,
        base_url=grader.base_url or None,
        timeout=placed.timeout,
        skills=installs(reading, (*at, "skills"), judge.skills),
    )
    threshold = placed.owner("pass_threshold").judge.pass_threshold
    return Stage(
        name=name,
        assertions=tuple(specs),
        threshold=DEFAULT_THRESHOLD if threshold is None else threshold,
        judge=choice,
    )


def _attachments(placed: Placed) -> list[str]:
    """Of `context` and `output`, only these change what our judge does."""
    for one in filter(None, (placed, placed.defaults)):
        context = one.judge.context
        narrowing = context.profile == "minimal" or any(context.limits.values())
        if narrowing or {"omit", "truncate"} & {v for _, v in context if isinstance(v, str)}:
            cause = "the judge is always given the whole answer, transcript and diff"
            one.reading.warn((*one.at, "context"), cause, "Remove the limits.")
    owner = placed if placed.judge.context.attachments else placed.defaults or placed
    attachments = owner.judge.context.attachments
    for index, attachment in enumerate(attachments):
        owner.reading.locate((*owner.at, "context", "attachments", index), attachment.path)
    return [attachment.path for attachment in attachments]


def _grader(placed: Placed, agent: Agent) -> Agent:
    reading, judge = placed.reading, placed.judge
    if judge.engine:
        at, replaced = (*placed.at, "engine"), reading.overridden("judge_model")
        own = read_engine(reading, at, judge.engine, replaced=replaced)
        if own.harness == "command" and not replaced:
            reading.skip("a custom engine cannot judge: choose a judge with --judge-model")
        return own
    provider, slash, model = judge.model.partition("/")
    if not slash:
        provider, model = agent.provider, judge.model
    grader = Agent(provider=provider, model=model)
    if provider == agent.provider:
        grader = replace(grader, base_url=agent.base_url)
    # An installed provider knows its best judge. Any other is reached as the suite's agent is.
    if provider not in reading.project.plugins.names("provider") and agent.harness != "command":
        grader = replace(grader, harness=agent.harness)
    return grader

"""Checking assertions, and what their verdicts add up to."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from skilltrial.base.plain_text import shorten
from skilltrial.contracts.assertion import Assertion, Verdict
from skilltrial.contracts.sandbox import SandboxError
from skilltrial.model.suite import AssertionSpec, EvalCase
from skilltrial.model.trial import Graded, Trial, UnmeasurableError
from skilltrial.project.plugins import Plugins

if TYPE_CHECKING:
    from skilltrial.trial.context import Context

CONDITION = -1
_MAX_EVIDENCE = 4000


def build_assertion(plugins: Plugins, spec: AssertionSpec) -> Assertion:
    return plugins.assertion(spec.type).model_validate(spec.fields)


def meets(graded: Iterable[Graded], threshold: float = 1.0) -> bool | None:
    """Whether enough of the assertions that were graded passed. None if none was."""
    verdicts = [item.passed for item in graded if item.passed is not None]
    return sum(verdicts) >= threshold * len(verdicts) - 1e-9 if verdicts else None


def for_lift(graded: Iterable[Graded]) -> list[Graded]:
    return [item for item in graded if not item.about_skill]


def case_verdict(case: EvalCase, graded: Sequence[Graded]) -> bool | None:
    """A case passes if some stage did, and none failed."""
    thresholds = {CONDITION: 1.0} | {n: stage.threshold for n, stage in enumerate(case.stages)}
    stages = [meets((g for g in graded if g.stage == n), t) for n, t in thresholds.items()]
    return False if False in stages else True if True in stages else None


class Grader:
    """Grades one trial. `graded` holds the verdicts so far, also after an error.

    `earlier` holds those of a first grading, which unchanged checks must give again.
    """

    def __init__(self, plugins: Plugins, trial: Trial, context: "Context") -> None:
        self.graded: list[Graded] = []
        self.earlier: Sequence[Graded] = ()
        self._plugins = plugins
        self._trial = trial
        self._context = context

    def grade_stages(self) -> None:
        failed = meets(for_lift(self.graded)) is False
        halted = "a turn's condition failed" if failed else None
        for index, stage in enumerate(self._trial.case.stages):
            self._context.stage = index
            graded = self.check(stage.assertions, index, halted)
            self.graded += graded
            if not halted and stage.halts and meets(for_lift(graded), stage.threshold) is False:
                halted = f"the stage {stage.name or index + 1} failed"

    def check(
        self, specs: Sequence[AssertionSpec], stage: int, halted: str | None = None
    ) -> list[Graded]:
        assertions = [build_assertion(self._plugins, spec) for spec in specs]
        has_judge = stage != CONDITION and self._trial.judges[stage] is not None
        verdicts: dict[int, Verdict] = {}
        judged = defaultdict(list)
        for index, assertion in enumerate(assertions):
            if halted:
                verdicts[index] = Verdict(None, f"skipped: {halted}")
            elif assertion.about_skill() and self._trial.arm == "without_skill":
                verdicts[index] = Verdict(None, "skipped: the baseline has no skill to load")
            elif not assertion.judged:
                verdicts[index] = self._run(specs[index].type, [assertion])[0]
                self._require_same(self._graded(specs[index], assertion, verdicts[index], stage))
            elif has_judge:
                judged[specs[index].type].append(index)
            else:
                verdicts[index] = Verdict(None, "skipped: the judge is turned off")
        for name, indexes in judged.items():
            given = self._run(name, [assertions[index] for index in indexes])
            self._context.judges.close()
            verdicts.update(zip(indexes, given, strict=True))
        return [self._graded(s, assertions[n], verdicts[n], stage) for n, s in enumerate(specs)]

    def _require_same(self, now: Graded) -> None:
        """Ends a second grading in which an unchanged check gives another verdict.

        That shows the rebuilt workspace to differ: it lies at another path, and lacks whatever the
        agent left outside it.
        """
        check = (now.spec, now.resources, now.stage)
        same = [e for e in self.earlier if (e.spec, e.resources, e.stage) == check]
        same = same or [e for e in self.earlier if (e.spec, e.resources) == check[:2]]
        same = [item for item in same if item.options == now.options]
        before = {item.passed for item in same} - {None}
        if before and now.passed is not None and now.passed not in before:
            raise UnmeasurableError(
                "setup",
                f'"{now.text}" is unchanged but now gives another verdict, so the stored run '
                "cannot be graded again. Run it with --new, or accept the verdict with --refresh.",
            )

    def _run(self, name: str, assertions: Sequence[Assertion]) -> Sequence[Verdict]:
        first = assertions[0]
        try:
            if first.judged:
                verdicts = list(type(first).check_all(assertions, self._context))
            else:
                verdicts = [first.check(self._context)]
            if len(verdicts) != len(assertions) or not all(map(_is_verdict, verdicts)):
                raise TypeError("it did not return one Verdict of True, False or None for each")
        except (UnmeasurableError, SandboxError):
            raise
        except (Exception, SystemExit) as error:
            cause = f'the assertion "{name}" raised {type(error).__name__}: {error}'
            raise UnmeasurableError("judge" if first.judged else "grading", cause) from error
        return verdicts

    def _graded(
        self, spec: AssertionSpec, assertion: Assertion, verdict: Verdict, stage: int
    ) -> Graded:
        passed = verdict.passed
        if spec.negate and passed is not None and not verdict.final:
            passed = not passed
        return Graded(
            spec=spec,
            text=spec.label or f"{'not: ' if spec.negate else ''}{assertion.describe()}",
            passed=passed,
            evidence=shorten(verdict.evidence, _MAX_EVIDENCE),
            stage=stage,
            note=verdict.note,
            about_skill=assertion.about_skill(),
            options=self._trial.assertion_options.get(spec.type),
            resources=tuple(self._trial.resources[path].digest for path in assertion.resources()),
        )


def _is_verdict(value: object) -> bool:
    return isinstance(value, Verdict) and isinstance(value.passed, bool | None)

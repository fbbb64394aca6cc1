"""A plan that grades stored trials again, and runs no agent."""

from collections import defaultdict
from collections.abc import Sequence

from skilltrial.base.problems import Problem, ProblemError, display_path
from skilltrial.model.suite import Arm, EvalCase, Suite
from skilltrial.model.trial import ModelInfo, Target
from skilltrial.planning.planner import Planner
from skilltrial.planning.work import Group
from skilltrial.project.selection import selected_cases
from skilltrial.results.model import Setup
from skilltrial.results.run_folder import list_runs
from skilltrial.results.stored_trial import StoredTrial

_Runs = list[list[StoredTrial]]


class RegradePlanner(Planner):
    """A trial can be graded again while its prompt, workspace and skill are still the case's."""

    def plan(self, suites: Sequence[Suite]) -> None:
        stored = self._stored()
        for suite in suites:
            models = stored.get(display_path(suite.path, self.project.root), {})
            named = self.project.origin("models") == "flag"
            chosen = {target.key for target in self.targets.for_suite(suite)} if named else models
            for model, by_case in models.items():
                for case in selected_cases(self.project, suite) if model in chosen else ():
                    arms = [arm for arm in self.arms(suite) if (case.id, arm) in by_case]
                    for arm in arms if isinstance(case, EvalCase) else ():
                        assert isinstance(case, EvalCase)
                        fits = self._add(suite, case, model, arm, by_case[case.id, arm])
                        if not fits and arm == "with_skill":
                            self.left_out += 1
                            break
        if not self.units:
            remedy = (
                "Their prompt, fixtures or skill changed, or their run folder is gone: use run."
            )
            raise ProblemError(Problem("no stored trial fits the chosen evals", remedy=remedy))

    def _stored(self) -> dict[str, dict[str, dict[tuple[str, Arm], _Runs]]]:
        """Trials whose agent finished, by suite, model, case and arm; the newest run first."""
        found: dict[str, dict[str, dict[tuple[str, Arm], _Runs]]] = {}
        for run in reversed(list_runs(self.project.root)):
            grouped = defaultdict(list)
            for trial in run.trials():
                record, error = trial.record, trial.record.result.error
                if record.tier == "evals" and (not error or error.phase in ("grading", "judge")):
                    grouped[record.suite, record.model, record.case, record.arm].append(trial)
            for (suite, model, case, arm), trials in grouped.items():
                by_case = found.setdefault(suite, {}).setdefault(model, {})
                by_case.setdefault((case, arm), []).append(trials)
        return found

    def _add(self, suite: Suite, case: EvalCase, model: str, arm: Arm, runs: _Runs) -> bool:
        settings = self.project.settings_for(suite)
        for trials in runs:
            record = trials[0].record
            if not record.setup:
                continue
            unit = self.unit(suite, self._target(suite, model, record.setup))
            row = self.rows(unit, suite, arm).get(case.id)
            group = Group(unit, suite, case, arm, settings, row, record.setup)
            if equip := self.prepare(group):
                equip()
            if not group.trial or group.trial.run_fingerprint != record.run_fingerprint:
                continue
            group.planned = len(trials)
            group.replays = {n: trial.path for n, trial in enumerate(trials, 1)}
            fresh = row and not row.error and row.notes.fingerprint == group.fingerprint
            if fresh and row and not row.notes.errors and not settings.refresh:
                group.trial = None
            group.reason = "regrade"
            unit.groups.append(group)
            return True
        return False

    def _target(self, suite: Suite, key: str, setup: Setup) -> Target:
        provider, _, name = key.removesuffix(f"@{setup.harness}").partition("/")
        known = (m for m in self.project.plugins.provider(provider).models if m.id == name)
        return Target(
            key=key,
            provider=provider,
            model=next(known, ModelInfo(id=name)),
            harness=setup.harness,
            harness_options=self.targets.options(setup.harness, suite),
            base_url=self.project.settings_for(suite).base_url,
        )

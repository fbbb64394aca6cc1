"""The results entries that a command's suites belong to, and the arms that each suite has."""

from collections.abc import Iterable
from dataclasses import replace

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.model.suite import EvalCase, Suite, TriggerCase
from skilltrial.model.trial import Target
from skilltrial.model.variant import BASELINE, Variant
from skilltrial.planning.builder import CaseBuilder
from skilltrial.planning.decisions import Decision, EntryPlan
from skilltrial.project.project import Project, settings_in_files
from skilltrial.project.selection import (
    refuse_unmatched,
    runnable_suites,
    selected_cases,
    takes_eval,
)
from skilltrial.project.store import ResultsHome, ResultsStore, results_homes
from skilltrial.results.model import ResultsFile, Row
from skilltrial.results.pairing import entry_in, rows_in
from skilltrial.trial.grading import build_assertion


def suites_to_run(project: Project) -> list[Suite]:
    """The suites that settings choose. Raises ProblemError if none has a case, or one is broken."""
    refuse_unmatched(project)
    suites = runnable_suites(project)
    if faults := [p for s in suites if s.broken for p in s.problems if p.severity == "error"]:
        raise ProblemError(*dict.fromkeys(faults))
    if not project.plugins.names("suite_format"):
        raise ProblemError(Problem("no suite format plugin is installed", remedy="Install one."))
    if not any(selected_cases(project, suite) for suite in suites):
        tier = project.settings.tier
        what = "suite" if tier == "all" else f"suite of {tier}"
        remedy = "See `skilltrial list`, or write one with `skilltrial init`."
        if project.settings.exclude_eval and any(suite.cases for suite in suites):
            remedy = '"exclude_eval" leaves out all that were chosen.'
        raise ProblemError(Problem(f"no {what} with a case to run was found", remedy=remedy))
    return suites


class Entries:
    """Gathers decisions by entry. It reads each results file once, and may raise ProblemError.

    Args:
        parts: The parts of a fingerprint for which the command sets the current version.
    """

    def __init__(self, builder: CaseBuilder, parts: Iterable[str]) -> None:
        self._project = project = builder.project
        self._parts = frozenset(parts) - ({"judge"} if builder.skips_judge else set())
        self._store = ResultsStore(project)
        self._homes = {(s.path, s.name): h for h in results_homes(project) for s in h.suites}
        self._files: dict[ResultsHome, ResultsFile | None] = {}
        self._entries: dict[object, EntryPlan] = {}
        self._decisions: dict[EntryPlan, list[Decision]] = {}

    def entry(self, suite: Suite, target: Target) -> EntryPlan:
        home = self._homes[suite.path, suite.name]
        if (key := (home, target.key, suite.tier)) not in self._entries:
            file, settings = self.file(suite), self._project.settings_for(suite)
            model = _model_key(file, target)
            plan = EntryPlan(home, suite.tier, target, model, settings, file, self._parts)
            self._entries[key] = plan
        return self._entries[key]

    def file(self, suite: Suite) -> ResultsFile | None:
        home = self._homes[suite.path, suite.name]
        if home not in self._files:
            self._store.extension(home)
            self._files[home] = self._store.load(home)
        return self._files[home]

    def rows(self, suite: Suite, model: str, variant: Variant) -> dict[str, Row]:
        """The stored rows of a suite in one arm, by case id."""
        rows = rows_in(entry_in(self.file(suite), model, suite.tier), variant.arm)
        return self._homes[suite.path, suite.name].rows_of(suite, rows)

    def add(self, entry: EntryPlan, decisions: Iterable[Decision]) -> None:
        self._decisions.setdefault(entry, []).extend(decisions)

    def planned(self) -> list[EntryPlan]:
        return [replace(e, decisions=tuple(made)) for e, made in self._decisions.items() if made]


def _model_key(file: ResultsFile | None, target: Target) -> str:
    """An agent's default model is expected to be the one that it named last."""
    if file is None or target.model:
        return target.key
    known = [
        (entry.ran_at, name)
        for name, _, entry in file.entries()
        if entry.skilltrial and entry.skilltrial.default_of == target.harness
    ]
    return max(known)[1] if known else target.key


def other_variants(builder: CaseBuilder, suite: Suite) -> list[Variant]:
    """What the settings compare the skill with: no skill, its version at `--against`, or both."""
    settings = builder.project.settings_for(suite)
    has_skill = suite.skill if suite.installs is None else suite.installs
    if suite.tier == "triggers" or not has_skill or settings.count_only:
        return []
    old = old_variant(builder, suite)
    wants_baseline = settings.baseline and (not old or builder.project.is_passed("baseline"))
    return [*([BASELINE] if wants_baseline else []), *([old] if old else [])]


def old_variant(builder: CaseBuilder, suite: Suite) -> Variant | None:
    against = builder.project.settings_for(suite).against
    if not (against and suite.skill):
        return None
    return Variant("old_skill", "old_skill", builder.old_skills.find(suite.skill, against).folder)


def can_show_lift(project: Project, case: TriggerCase | EvalCase) -> bool:
    """False for a case that only checks that the skill loaded, which no other arm is run for."""
    specs = case.assertions if isinstance(case, EvalCase) else []
    return not specs or not all(build_assertion(project.plugins, s).about_skill() for s in specs)


def is_narrowed(project: Project, suite: Suite) -> bool:
    """Whether the command picked some of a skill's cases. A filter in config defines the suite."""
    if not (project.is_passed("eval") or project.is_passed("exclude_eval")):
        return False
    rated_together = (s for s in project.suites if (s.name, s.tier) == (suite.name, suite.tier))
    own = [s for s in rated_together if s.skill == suite.skill and (s is suite or not s.on_request)]
    config = settings_in_files(project)
    ids = (case.id for other in own for case in other.cases if isinstance(case, EvalCase))
    return any(takes_eval(config, name) and not takes_eval(project.settings, name) for name in ids)

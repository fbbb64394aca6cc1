"""Stored results as a flat list: one unit for each skill, model and tier."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from skilltrial.api import (
    CaseOutcome,
    Change,
    Entry,
    EvalEntry,
    EvalRow,
    Lift,
    Paired,
    Row,
    Score,
    SkillResults,
    Tier,
    changes,
    latest_rows,
    lift,
    paired,
    score,
    stored_cases,
    twins,
    unpaired,
)

TIERS: tuple[Tier, ...] = ("triggers", "evals")
Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Unit:
    skill: SkillResults
    model: str
    tier: Tier
    entry: Entry

    @property
    def name(self) -> str:
        return self.skill.home.skill

    @property
    def bundle(self) -> str:
        return self.skill.home.bundle

    @property
    def rows(self) -> Sequence[Row]:
        return self.entry.results

    @property
    def caveat(self) -> str | None:
        return self.entry.skilltrial.caveat if self.entry.skilltrial else None

    @functools.cached_property
    def cases(self) -> list[CaseOutcome]:
        """The skill's own arm."""
        rows = set(map(id, self.rows))
        found = stored_cases(self.skill, self.model, self.tier)
        return [case for case in found if case.arm == "with_skill" and id(case.row) in rows]

    @functools.cached_property
    def changes(self) -> list[Change]:
        """Since the previous run."""
        return changes(self.entry.previous.results if self.entry.previous else None, self.rows)

    @functools.cached_property
    def outdated(self) -> int:
        """How many rows are of an earlier version than the latest."""
        return len(self.rows) - len(latest_rows(self.entry))

    def without_deleted(self) -> "Unit":
        """As the suites have it now: no row of a deleted case, and no verdict of a skipped one."""
        kept = stored_cases(self.skill, self.model, self.tier, deleted=False)
        rows = tuple(case.row for case in kept if case.arm == "with_skill")
        entry, file = self.entry.model_copy(update={"results": rows}), self.skill.file
        assert file and file.models
        models = {self.model: file.models[self.model].model_copy(update={self.tier: entry})}
        skill = replace(self.skill, file=file.model_copy(update={"models": models}))
        return replace(self, skill=skill, entry=entry)

    def unpaired(self, *, old_skill: bool = False) -> int:
        """How many cases the lift leaves out."""
        return self._comparisons[old_skill][1]

    def suite_tag(self, row: Row) -> str:
        """` in other.yaml` if the rows come from several suites, whose ids can repeat."""
        several = any(other.notes.suite != row.notes.suite for other in self.rows)
        return f" in {row.notes.suite}" if several and row.notes.suite else ""

    def twins(self, *, old_skill: bool = False) -> list[tuple[EvalRow, EvalRow]]:
        return self._comparisons[old_skill][0]

    @functools.cached_property
    def _comparisons(self) -> list[tuple[list[tuple[EvalRow, EvalRow]], int]]:
        """The pairs, and how many cases have none: with the baseline, then with the old skill."""
        entry = self.entry
        if not isinstance(entry, EvalEntry):
            return [([], 0)] * 2
        return [(twins(entry, old_skill=o), unpaired(entry, old_skill=o)) for o in (False, True)]

    @functools.cached_property
    def score(self) -> Score:
        return score(self.rows)


def cautions(unit: Unit) -> Iterator[tuple[str, str]]:
    """What a unit's rate does not show by itself: each a rule of the gate, and its words."""
    rerun = sum(bool(row.notes.sample or row.notes.rated) for row in unit.rows)
    unjudged = sum(bool(row.notes.unjudged) for row in unit.rows)
    for rule, count, what in (
        ("stale", unit.outdated, "measured on an earlier skill or set-up than the rest"),
        ("rerun", rerun, "rerun by choice, and rates keep the earlier result"),
        ("unjudged", unjudged, "measured without the judge"),
    ):
        if count:
            yield rule, f"{count} of its {unit.tier} {'was' if count == 1 else 'were'} {what}"


def units_of(skills: Iterable[SkillResults]) -> list[Unit]:
    return [Unit(skill, *entry) for skill in skills if skill.file for entry in skill.file.entries()]


def as_stored(skills: Iterable[SkillResults], root: Path) -> list[SkillResults]:
    """A bundle or skill at the root takes its name from its results, not the checkout's folder."""

    def below(folder: Path | None) -> bool:
        return folder is not None and root in folder.parents

    def renamed(skill: SkillResults) -> SkillResults:
        first, file = skill.home.suites[0], skill.file
        bundle, name = first.bundle, first.name
        if file and file.plugin and not below(first.bundle_folder):
            bundle = file.plugin
        if file and file.skill and not below(first.skill.folder if first.skill else None):
            name = file.skill
        suites = tuple(replace(suite, plugin=bundle, name=name) for suite in skill.home.suites)
        return replace(skill, home=replace(skill.home, suites=suites))

    return sorted(map(renamed, skills), key=lambda s: (s.home.bundle * bool(s.file), s.home.skill))


def change_of(units: Sequence[Unit]) -> Paired | None:
    """Over every case with a verdict. One with no earlier verdict is unchanged.

    It is None while some rows are outdated: the others may have been chosen for having failed.
    """
    if any(unit.outdated for unit in units):
        return None
    moved = [change.difference for unit in units for change in unit.changes]
    if not moved:
        return None
    graded = sum(row.status in ("pass", "fail") for unit in units for row in unit.rows)
    return paired(moved + [0.0] * (graded - len(moved)))


def score_of(units: Sequence[Unit]) -> Score:
    """A page asks for each unit's own score several times, so that one is worked out once."""
    return units[0].score if len(units) == 1 else score(row for unit in units for row in unit.rows)


def lift_of(units: Iterable[Unit], *, old_skill: bool = False) -> Lift | None:
    return lift(pair for unit in units for pair in unit.twins(old_skill=old_skill))


def grouped(items: Iterable[Item], key: Callable[[Item], str]) -> dict[str, list[Item]]:
    """Sorted by key; within a group, in the order given."""
    groups: dict[str, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return dict(sorted(groups.items()))


def by_model(units: Iterable[Unit], tier: Tier) -> dict[str, list[Unit]]:
    return grouped((unit for unit in units if unit.tier == tier), lambda unit: unit.model)


def names_model(token: str, model: str) -> bool:
    """Whether `all`, a provider, an id, `provider/id` or a whole key names a model's key."""
    plain = model.rpartition("@")[0] or model
    provider, _, identifier = plain.partition("/")
    return token in ("all", model, plain, provider, identifier, model.partition("/")[2])


def collisions(units: Iterable[Unit]) -> list[tuple[str, str, str, int, int]]:
    """(skill wanted, skill that fired, model, runs, queries), the most runs first."""
    taken: dict[tuple[str, str, str], list[int]] = {}
    for unit in units:
        for row in unit.rows:
            if not isinstance(row, EvalRow) and row.should_trigger:
                for other, runs in (row.notes.fired_instead or {}).items():
                    taken.setdefault((unit.name, other, unit.model), []).append(runs)
    found = [(*key, sum(runs), len(runs)) for key, runs in taken.items()]
    return sorted(found, key=lambda item: (-item[3], item))

"""Stored results as a flat list: one unit for each skill, model and tier."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from skilltrial.api import (
    CaseOutcome,
    Change,
    Entry,
    EvalEntry,
    EvalRow,
    Lift,
    Row,
    SkillResults,
    Tier,
    changes,
    lift,
    stored_cases,
    twins,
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
    def plugin(self) -> str:
        return self.skill.home.plugin

    @property
    def rows(self) -> Sequence[Row]:
        return self.entry.results

    @property
    def caveat(self) -> str | None:
        return self.entry.skilltrial.caveat if self.entry.skilltrial else None

    @functools.cached_property
    def cases(self) -> list[CaseOutcome]:
        """The skill's own arm."""
        found = stored_cases(self.skill, self.model, self.tier)
        return [case for case in found if case.arm == "with_skill"]

    @functools.cached_property
    def changes(self) -> list[Change]:
        """Since the previous run."""
        return changes(self.entry.previous.results if self.entry.previous else None, self.rows)

    def twins(self, *, old_skill: bool = False) -> list[tuple[EvalRow, EvalRow]]:
        return twins(self.entry, old_skill=old_skill) if isinstance(self.entry, EvalEntry) else []


def units_of(skills: Iterable[SkillResults]) -> list[Unit]:
    return [Unit(skill, *entry) for skill in skills if skill.file for entry in skill.file.entries()]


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

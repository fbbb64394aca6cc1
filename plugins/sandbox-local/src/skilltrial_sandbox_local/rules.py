"""A policy as the fewest rules that say the same."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from skilltrial.api import Policy

Access = Literal["hidden", "readable", "writable"]


class Rule(NamedTuple):
    """`path` has `access`, and lies in a folder that has `around`."""

    path: str
    access: Access
    around: Access


def rules_of(policy: Policy, also_hidden: Iterable[Path] = ()) -> list[Rule]:
    """Outermost first. Where one path is listed twice, the wider access wins."""
    wanted: dict[str, Access] = {}
    wanted.update((str(path), "hidden") for path in (*policy.hidden, *also_hidden))
    wanted.update((str(path), "readable") for path in policy.readable)
    wanted.update((str(path), "writable") for path in policy.writable)
    rules = []
    for path in sorted(wanted, key=len):
        around: Access = next((wanted[p] for p in parents(path) if p in wanted), "readable")
        if wanted[path] != around:
            rules.append(Rule(path, wanted[path], around))
    return rules


def parents(path: str) -> Iterable[str]:
    """Nearest first. This is on every trial's path, where pathlib would cost milliseconds."""
    while path != "/":
        path = path.rpartition("/")[0] or "/"
        yield path


def existing(rules: Iterable[Rule]) -> list[Rule]:
    return [rule for rule in rules if os.path.exists(rule.path)]

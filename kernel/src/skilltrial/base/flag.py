"""A command-line flag, as data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Flag:
    """A command-line flag that sets one setting, such as `jobs` or `plugins.dask.scheduler`.

    With a `value` it is a switch that sets that value. Otherwise it takes text, which goes through
    `convert` (it may raise ValueError) and is then validated like config. If it is `repeatable`,
    the setting gets a list. An empty `setting` accepts the flag and ignores it. With `*`,
    the value is a mapping of several settings, and with `paths` it is one more PATH argument.
    """

    names: tuple[str, ...]
    setting: str
    help: str = ""
    value: Any = None
    metavar: str | None = None
    repeatable: bool = False
    convert: Callable[[str], Any] | None = None
    hidden: bool = False

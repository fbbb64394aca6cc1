"""One side of a comparison, as data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from skilltrial.model.suite import Arm


@dataclass(frozen=True, slots=True, eq=False)
class Variant:
    """A version of the skill under test, or its absence.

    Attributes:
        name: What outcomes and events call it.
        arm: Its role. `without_skill` is the baseline, which gets no skill.
        skill: The folder of the version to use. By default it is the suite's own skill.
        edits: Files to lay over that version, by their paths in its folder. None removes one.
    """

    name: str
    arm: Arm = "with_skill"
    skill: Path | None = None
    edits: Mapping[str, bytes | None] = field(default_factory=dict)


OWN = Variant("with_skill")
BASELINE = Variant("without_skill", "without_skill")

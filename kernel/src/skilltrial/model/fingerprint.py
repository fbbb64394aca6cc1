"""What a verdict depends on, part by part."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

AUTHORED = frozenset({"task", "grading", "skill"})
"""The parts that come from a project's suites and skills, and so are the same on any machine."""


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """The inputs of a trial. Results files keep it under `inputs`.

    An input's name is `task`, `grading` or `skill`, or one such as `agent.harness`.

    Attributes:
        task: A digest of the prompts, the workspace and all else that shapes the agent's work.
        grading: A digest of the checks, their files and their options.
        skill: A digest of the skills on offer. It is empty for a baseline.
        agent: How the agent is set up. Each input has a name, so a reader can compare those that
            it knows. One at its default is left out.
        judge: The same for how verdicts are reached.
    """

    task: str = ""
    grading: str = ""
    skill: str = ""
    agent: Mapping[str, str] = field(default_factory=dict)
    judge: Mapping[str, str] = field(default_factory=dict)

    def differences(self, other: "Fingerprint") -> frozenset[str]:
        """The names of the inputs in which two fingerprints differ."""
        if self == other:
            return frozenset()
        names = {part for part in AUTHORED if getattr(self, part) != getattr(other, part)}
        for part in ("agent", "judge"):
            ours, theirs = getattr(self, part), getattr(other, part)
            names.update(f"{part}.{name}" for name, _ in ours.items() ^ theirs.items())
        return frozenset(names)

    def to_data(self) -> dict[str, Any]:
        digests = {"task": self.task, "grading": self.grading, "skill": self.skill}
        parts = digests | {"agent": dict(self.agent), "judge": dict(self.judge)}
        return {part: value for part, value in parts.items() if value}


def parts_of(names: Iterable[str]) -> frozenset[str]:
    """The parts that some inputs belong to."""
    return frozenset(name.partition(".")[0] for name in names)

"""A case's `input` as turns."""

import re

from skilltrial.api import Capture, Keys, Turn, suggest
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.shapes.case import CaseFile, UserTurn

_PLACEHOLDER = re.compile(r"\{\{([A-Za-z_]\w*)\}\}")


def turns(reading: Reading, case: CaseFile) -> tuple[Turn, ...]:
    if any(case.user_simulator.values()) or any(turn.respond for turn in case.input.turns):
        reading.skip("the simulated user (user_simulator, respond) is not supported")
    if not case.input.turns:
        return (Turn(prompt=case.input.prompt),)
    captured: set[str] = set()
    made = []
    for index, turn in enumerate(case.input.turns):
        at = ("input", "turns", index)
        for name in sorted(set(_PLACEHOLDER.findall(turn.content)) - captured):
            remedy = suggest(name, captured) or "Capture it first."
            reading.spoil((*at, "content"), f'no earlier turn captures "{name}"', remedy)
        captured.update(capture.variable for capture in turn.capture)
        made.append(_turn(reading, at, index + 1, turn))
    return tuple(made)


def _turn(reading: Reading, at: Keys, number: int, turn: UserTurn) -> Turn:
    if any(capture.jsonpath for capture in turn.capture):
        reading.skip("a capture by jsonpath is not supported: use a pattern")
    conditions = []
    if post := turn.post_condition:
        lists = {
            "all": post.must_contain_all,
            "any": post.must_contain_any,
            "not": post.must_not_contain,
        }
        fields = {**{key: items for key, items in lists.items() if items}, "turn": number}
        conditions = reading.assertion((*at, "post_condition"), "output_contains", fields)
    return Turn(
        prompt=turn.content or turn.respond,
        timeout=turn.timeout_seconds or None,
        conditions=tuple(conditions),
        on_fail=post.on_fail if post else "fail",
        captures=tuple(Capture(variable=c.variable, pattern=c.pattern) for c in turn.capture),
    )

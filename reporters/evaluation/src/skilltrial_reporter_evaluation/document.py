"""EVALUATION.md. It depends on stored results alone, so writing it again changes nothing."""

from collections.abc import Iterator, Mapping, Sequence
from urllib.parse import quote

from skilltrial.api import SkillResults
from skilltrial_reporter_evaluation.attention import attention
from skilltrial_reporter_evaluation.markdown import notices, page, text
from skilltrial_reporter_evaluation.ownership import GENERATED
from skilltrial_reporter_evaluation.tables import Tables, collision_table
from skilltrial_reporter_evaluation.units import TIERS, Unit, grouped

_HEADER = f"{GENERATED} skilltrial. Do not edit; `skilltrial report` writes it again. -->"
_METHOD = """\
- **Pass rate** is the mean over cases of each case's share of passing repeats, with a Wilson \
interval. Errors and skipped cases stay out of it, and are counted beside the cases passed.
- **Lift** is the pass rate with the skill minus without it, over the cases measured in both \
arms. It *helps* or *hurts* only when its interval and a sign-flip test agree.
- **Change** is in points since each case's previous result, over all of the row's cases; a case \
with none counts as unchanged. For one case it follows the share of assertions passed, or of \
trigger runs that did as expected.
- **Input tokens** is the provider's count of SKILL.md and the prompt. **Measured** figures are \
what the agent reported. **Added per case** is the skill's arm minus the baseline.
- — has not been measured. n/a cannot be: the model has no price, its provider no token counter, \
or its agent reports no such figure."""


def document(
    title: str,
    skills: Sequence[SkillResults],
    units: Sequence[Unit],
    tables: Tables,
    *,
    pages: Mapping[str, str],
    excluded: Sequence[str] = (),
) -> str:
    """`pages` holds the relative path of each bundle whose cases are on a page of its own."""
    blocks = [_HEADER, f"# {text(title)}"]
    blocks += notices(sorted({unit.caveat for unit in units if unit.caveat}))
    blocks += attention(skills, units)
    for bundle, members in grouped(units, lambda unit: unit.bundle).items():
        blocks.append(f"## {text(bundle)}")
        if bundle in pages:
            blocks.append(f"[Each skill and case]({quote(pages[bundle])})")
        for tier in TIERS:
            if any(unit.tier == tier for unit in members):
                blocks += [f"### {tier.capitalize()}", *tables.scores(members, tier)]
        blocks += collision_table(members)
        if bundle not in pages:
            blocks += _details(members, tables)
    if excluded:
        listed = text(", ".join(excluded), 4000)
        blocks += ["## Excluded models", f"Stored, but not among the configured models: {listed}."]
    return page([*blocks, "## How to read this", _METHOD])


def _details(units: Sequence[Unit], tables: Tables) -> Iterator[str]:
    skills = grouped(units, lambda unit: unit.name)
    for name, own in skills.items():
        yield f"### Skill {text(name)}"
        for tier in TIERS:
            if any(unit.tier == tier for unit in own):
                yield f"#### {tier.capitalize()}"
                yield from [next(tables.scores(own, tier))] if len(skills) > 1 else ()
                yield from tables.cases(own, tier)

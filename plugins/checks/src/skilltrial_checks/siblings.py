"""Skills that are on offer together, and that an agent could not tell apart."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from skilltrial.api import Problem, Project, Skill

# Chinese and Japanese put no spaces between words, so each pair of characters counts as one.
_IDEOGRAPHS = "\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(rf"[^\W_{_IDEOGRAPHS}]+")
_PAIR = re.compile(rf"(?=([{_IDEOGRAPHS}]{{2}}))")
_SLACK = 1e-9


def check_siblings(project: Project, threshold: float) -> Iterator[Problem]:
    bundles = {b.skills[0].path: b.skills for b in map(project.bundle_of, project.skills)}
    for skills in bundles.values():
        yield from _same_names(skills)
        for index, other, share in near_twins([s.description for s in skills], threshold):
            skill = skills[index]
            assert skill.frontmatter
            twin = skills[other].name
            cause = f'the description shares {share:.0%} of its words with that of "{twin}"'
            remedy = "Say what sets each apart, or the agent will pick either."
            yield skill.frontmatter.problem(
                ("description",), cause, remedy, "warning", "skill-description-similar"
            )


def _same_names(skills: Sequence[Skill]) -> Iterator[Problem]:
    first: dict[str, Skill] = {}
    for skill in skills:
        name = skill.declared_name
        if name and skill.frontmatter and (other := first.setdefault(name, skill)) is not skill:
            cause = f'the skill in the folder "{other.name}" is also named "{name}"'
            yield skill.frontmatter.problem(
                ("name",), cause, "Rename one.", rule="skill-name-taken"
            )


def words_of(text: str) -> frozenset[str]:
    lowered = text.casefold()
    return frozenset(_WORD.findall(lowered) + ([] if text.isascii() else _PAIR.findall(lowered)))


def near_twins(texts: Sequence[str], threshold: float) -> Iterator[tuple[int, int, float]]:
    """Each text that has a near twin, with one such twin and their Jaccard similarity.

    Comparing every pair is too slow for a large collection. With words ordered from the rarest,
    two texts can share no more than the words from their first common one on, so only texts that
    meet early enough are compared.
    """
    sets = [words_of(text) for text in texts]
    counts = Counter(word for words in sets for word in words)
    rank = {
        word: place for place, word in enumerate(sorted(sorted(counts), key=counts.__getitem__))
    }
    starts = [
        sorted(words, key=rank.__getitem__)[
            : len(words) - math.ceil(threshold * len(words) - _SLACK) + 1
        ]
        for words in sets
    ]
    holders: dict[str, dict[tuple[int, int], list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, start in enumerate(starts):
        for place, word in enumerate(start):
            holders[word][len(sets[index]), place].append(index)

    def candidates(index: int) -> Iterator[int]:
        own = len(sets[index])
        for place, word in enumerate(starts[index]):
            for (size, their_place), others in holders[word].items():
                most = min(own - place, size - their_place)
                if most / (own + size - most) >= threshold - _SLACK:
                    yield from others

    for index, words in enumerate(sets):
        for other in candidates(index):
            shared = len(words & sets[other])
            share = shared / (len(words) + len(sets[other]) - shared)
            if other != index and share >= threshold - _SLACK:
                yield index, other, share
                break

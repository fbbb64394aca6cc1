"""The tests that every Tier 0 rule must pass."""

from skilltrial.base.problems import Problem
from skilltrial.project.checks import check
from skilltrial.testing.conformance import AWKWARD, Conformance
from skilltrial.testing.scratch import ScratchProject


class RuleConformance(Conformance):
    """Checks that a finding has a place and an id, and that a broken skill does not crash the rule.

    Attributes:
        good: A SKILL.md, for a skill called `greet`, in which the plugin finds nothing.
        bad: One in which it finds a problem.
    """

    kind = "hook"
    good: str
    bad: str

    def _findings(self, project: ScratchProject, text: str | bytes) -> list[Problem]:
        project.write("skills/greet/SKILL.md", text)
        opened = project.open()
        found = check(opened)
        assert self.name not in opened.plugins.warnings, opened.plugins.warnings[self.name].text
        others = check(project.open(disabled_plugins=[f"hook:{self.name}"]))
        return [problem for problem in found if problem not in others]

    def test_finds_nothing_in_a_good_skill(self, project: ScratchProject) -> None:
        assert self._findings(project, self.good) == []

    def test_a_finding_has_a_place_and_can_be_silenced(self, project: ScratchProject) -> None:
        findings = self._findings(project, self.bad)
        assert findings, "it found nothing in the bad skill"
        assert all(problem.path and problem.message and problem.rule for problem in findings)
        rules = {problem.rule: "off" for problem in findings}
        assert set(findings).isdisjoint(check(project.open(rules=rules)))

    def test_survives_a_broken_skill(self, project: ScratchProject) -> None:
        for text in ("", b"\xff\0", "---\n", "---\n- a\n---\n", "---\nname: [1]\n---", AWKWARD):
            self._findings(project, text)

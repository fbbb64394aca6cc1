"""Whether a skill was loaded."""

from fnmatch import fnmatchcase

from pydantic import Field

from skilltrial.api import Assertion, GradingContext, SkillLoaded, Text, ToolCall, Verdict
from skilltrial_assertion_tools.calls import NOT_REPORTED


class SkillUsed(Assertion):
    """The agent loaded a skill. A mention of it, or a failed attempt, does not count."""

    skill: Text | None = Field(None, description="A name or glob; by default the skill under test.")

    def describe(self) -> str:
        return f"agent used the skill {self.skill or 'under test'}"

    def about_skill(self) -> bool:
        return True

    def check(self, context: GradingContext) -> Verdict:
        transcript, wanted = context.transcript, self.skill or context.skill
        loaded = transcript.skills_loaded
        # A skill's declared name, by which the agent asks for it, may not be its folder's.
        asked_as = {c.id: c.subject for c in transcript.of(ToolCall) if c.neutral == "Skill"}
        for event in transcript.of(SkillLoaded):
            known_as = (event.name, asked_as.get(event.call_id or "") or event.name)
            if event.name in loaded and any(
                n == wanted or fnmatchcase(n, wanted) for n in known_as
            ):
                return Verdict(True, f"loaded {event.name}")
        if not context.reports_tool_calls:
            return NOT_REPORTED
        return Verdict(False, f"loaded only {', '.join(loaded)}" if loaded else "loaded no skill")

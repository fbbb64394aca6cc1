"""What skill-up's own flags can change in a suite."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from skilltrial.api import PluginOptions
from skilltrial_suite_skill_up.names import Runtime

if TYPE_CHECKING:
    from skilltrial_suite_skill_up.shapes.entry import EntryFile

Pair = Annotated[str, Field(pattern="^[^=]+=")]


class SkillUpOptions(PluginOptions):
    runtime: Runtime | None = Field(None, description="Replaces environment.type.")
    engine_kwargs: tuple[Pair, ...] = Field((), description="KEY=VALUE for engine.kwargs.")
    runtime_kwargs: tuple[Pair, ...] = Field((), description="KEY=VALUE for environment.kwargs.")

    def applied_to(self, entry: "EntryFile") -> "EntryFile":
        environment = entry.environment.model_copy(
            update={
                "type": self.runtime or entry.environment.type,
                "extras": entry.environment.extras | _pairs(self.runtime_kwargs),
            }
        )
        kwargs = entry.engine.extras | _pairs(self.engine_kwargs)
        engine = entry.engine.model_copy(update={"extras": kwargs})
        return entry.model_copy(update={"environment": environment, "engine": engine})


def _pairs(words: tuple[str, ...]) -> dict[str, str]:
    return dict(word.split("=", 1) for word in words)

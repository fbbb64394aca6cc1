"""`[plugins.checks]`."""

from typing import Literal

from pydantic import Field

from skilltrial.api import Pattern, PluginOptions, Text

ManifestKind = Literal["claude", "codex"]


class Options(PluginOptions):
    house_rules: bool = Field(False, description="Apply evolve's house rules. Its config sets it.")
    description_pattern: Pattern | None = Field(None, description="Descriptions must match it.")
    license: Text | None = Field(None, description="The licence that each skill must declare.")
    plugin_manifests: tuple[ManifestKind, ...] | None = Field(
        None, description="The manifests that each bundle must have."
    )
    marketplace: bool = Field(True, description="Check the marketplace files.")
    max_skill_lines: int = Field(500, ge=1, description="The most lines of a SKILL.md.")
    similarity: float = Field(
        0.8, gt=0, le=1, description="The share of words at which two descriptions nearly coincide."
    )

    @property
    def pattern(self) -> str | None:
        if self.description_pattern is None and self.house_rules:
            return "Use (when|after|before)"
        return self.description_pattern

    @property
    def manifests(self) -> tuple[ManifestKind, ...]:
        if self.plugin_manifests is None:
            return ("claude", "codex") if self.house_rules else ()
        return self.plugin_manifests

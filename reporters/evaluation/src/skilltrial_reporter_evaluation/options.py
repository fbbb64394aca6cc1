"""`[plugins.evaluation]`."""

from typing import Literal

from pydantic import ConfigDict, Field

from skilltrial.api import PluginOptions

Maturity = Literal["stable", "unstable", "prerelease"]


class EvaluationOptions(PluginOptions):
    """The gate's thresholds, and what the reports cover."""

    model_config = ConfigDict(allow_inf_nan=False)

    min_triggers_pass_rate: float = Field(0.5, ge=0, le=1, description="The gate for triggers.")
    min_evals_pass_rate: float = Field(0.66, ge=0, le=1, description="The gate for evals.")
    min_lift: float | None = Field(None, ge=-1, le=1, description="The least lift of each skill.")
    no_regression: bool = Field(False, description="Fail if a case passed before and fails now.")
    fresh: bool = Field(False, description="Fail on a stale or missing result.")
    strict: bool = Field(
        False, description="As fresh; also need every configured model, and no skipped case."
    )
    models: tuple[str, ...] = Field((), description="The models to gate; by default all stored.")
    maturity: tuple[Maturity, ...] = Field(
        ("stable", "unstable", "prerelease"),
        min_length=1,
        description="A bundle whose version is at another level only warns.",
    )
    junit: str | None = Field(None, description="A file to which `report` writes JUnit XML.")
    cobertura: str | None = Field(None, description="The same for Cobertura XML.")
    stale_results: Literal["keep", "drop"] = Field(
        "keep", description="With drop, EVALUATION.* leaves out models that config does not list."
    )
    write: bool = Field(True, description="Whether to write EVALUATION.md and the rollup.")

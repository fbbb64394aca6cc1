"""Every setting, whether it comes from a flag, a variable, a suite or config."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, SecretStr

from skilltrial.documents.scalars import Text
from skilltrial.model.base import Data
from skilltrial.model.trial import ModelInfo


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _split(value: Any) -> Any:
    items = _listed(value)
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        return items
    return [part.strip() for item in items for part in item.split(",") if part.strip()]


Names = Annotated[tuple[Text, ...], BeforeValidator(_split)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_listed)]

SINGULARS = {"model": "models", "harness": "harnesses", "format": "formats"}


class ProviderSettings(Data):
    """`[providers.<name>]`: defines a provider, or adds to and reprices an installed one."""

    label: str | None = Field(None, description="Its display name.")
    protocol: str | None = Field(None, description="The wire protocol that it serves.")
    base_url: str | None = Field(None, description="Its address.")
    key_variable: str | None = Field(None, description="A variable that holds its key.")
    needs_key: bool | None = Field(None, description="False for a server that takes no key.")
    harnesses: Names = Field((), description="The harnesses for its models, best first.")
    models: tuple[ModelInfo, ...] = Field((), description="Models to add or reprice.")
    replace_models: bool = Field(False, description="Drop the built-in catalogue.")


class Settings(Data):
    """The keys of `skilltrial.toml`. `SKILLTRIAL_<KEY>` sets any that is not a table."""

    model_config = ConfigDict(allow_inf_nan=False)

    tier: Literal["checks", "triggers", "evals", "all"] = Field("all", description="What to run.")
    plugin: Names = Field((), description="Only these bundles (globs).")
    skill: Names = Field((), description="Only these skills (globs).")
    eval: Names = Field((), description="Only these evals, by id (globs).")
    exclude_eval: Names = Field((), description="Not these evals, by id (globs).")
    evals: str | None = Field(None, description="The suite folder or file to use for a skill.")
    dialect: str | None = Field(None, description="Read suites as this dialect.")
    new: bool = Field(False, description="Run cases whose result is missing, errored or stale.")
    modified: bool = Field(False, description="Run cases whose case or skill changed.")
    failed: bool = Field(False, description="Run cases that did not pass.")

    models: Names = Field((), description="Models, as provider/id[@harness], an id or a provider.")
    provider: str | None = Field(None, description="The provider of a model named by its id alone.")
    harnesses: Names = Field((), description="The harnesses to run them on.")
    judge_model: str | None = Field(None, description="The model that judges.")
    judge: bool = Field(True, description="Whether to grade assertions that need a judge.")
    judge_votes: int = Field(1, ge=1, le=9, description="Judge conversations that vote.")
    api_key: SecretStr | None = Field(None, description="A key for the models' one provider.")
    base_url: str | None = Field(None, description="An address for the models' one provider.")
    env: Texts = Field((), description="Variables for the agent, as NAME or NAME=VALUE.")
    max_turns: int | None = Field(None, ge=1, description="Model turns for an eval.")
    timeout: float | None = Field(None, gt=0, description="Seconds for a trial of either tier.")

    runs: int = Field(3, ge=1, le=1000, description="Runs of each trigger query.")
    all_runs: bool = Field(False, description="Make every run, even once the verdict is settled.")
    trigger_threshold: float = Field(0.5, gt=0, le=1, description="The hit rate that is firing.")
    trigger_mode: Literal["siblings", "isolated"] = Field(
        "siblings", description="Offer all of the bundle's skills, or a stand-in alone."
    )
    trigger_max_turns: int = Field(3, ge=1, description="Model turns for a trigger run.")
    repeats: int = Field(1, ge=1, le=100_000, description="Runs of each eval in each arm.")
    baseline: bool = Field(True, description="Also run each eval without the skill.")
    against: str | None = Field(None, description="A git ref or folder with an older skill.")

    jobs: int | None = Field(None, ge=1, le=256, description="Trials at once.")
    retries: int = Field(2, ge=0, le=20, description="Retries of a trial that ended in error.")
    retry_on: tuple[Literal["transient", "timeout", "error"], ...] = Field(
        ("transient",), description="Which errors are retried. Rate limits count as transient."
    )
    max_cost: float | None = Field(None, ge=0, description="Start no trial past this many USD.")
    dry_run: bool = Field(False, description="Show the plan and stop.")
    estimate: bool = Field(True, description="Ask the provider to count each case's input tokens.")
    count_only: bool = Field(False, description="Only count tokens.")
    sandbox: str | None = Field(None, description="The sandbox; by default the first that works.")
    hide: Texts = Field((), description="More paths to hide from the agent.")
    executor: str = Field("local", description="Where trials run.")
    keep_workspaces: bool = Field(False, description="Do not remove workspaces.")
    keep_runs: int = Field(20, ge=1, description="How many run folders to keep.")

    results_format: str | None = Field(None, description="The extension of results files.")
    refresh: bool = Field(False, description="Rewrite unchanged results, and redo baselines.")
    formats: Names = Field((), description="Reports to write.")
    output_dir: str | None = Field(None, description="Where reports go.")
    json_output: bool = Field(False, description="Print one JSON document and nothing else.")
    strict: bool = Field(False, description="Also fail on warnings and skipped cases.")
    exit_zero: bool = Field(False, description="Exit 0 when a check or case fails.")

    rules: dict[str, Literal["off", "warning", "error"]] = Field(
        default_factory=dict, description="The severity of Tier 0 rules, by id (globs)."
    )
    providers: dict[str, ProviderSettings] = Field(
        default_factory=dict, description="Providers to define or change."
    )
    plugins: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="Each plugin's options, under its name or kind:name."
    )
    disabled_plugins: Names = Field((), description="Plugins to leave out, as name or kind:name.")
    prefer_plugins: dict[str, str] = Field(
        default_factory=dict, description="For a kind:name that two claim, the distribution to use."
    )

"""An `engine` block as a harness, a model and an address."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from skilltrial.api import Keys, suggest
from skilltrial_suite_skill_up.names import HARNESSES, OWN_PROVIDERS, QWEN
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.shapes.shared import Engine

_CUSTOM = "custom"
_REFERENCE = re.compile(r"\$\{([A-Za-z_]\w*)(?::-([^}]*)|\?([^}]*))?\}")
_SECRET_NAME = re.compile(r"KEY|TOKEN|SECRET|PASSWORD|CREDENTIAL", re.IGNORECASE)


@dataclass(frozen=True)
class Agent:
    """What an engine block asks for. An empty field leaves the choice to skilltrial."""

    harness: str = ""
    provider: str = ""
    model: str = ""
    base_url: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def token(self) -> str:
        return "/".join(filter(None, (self.provider, self.model))) if self.model else ""

    @property
    def has_foreign_provider(self) -> bool:
        return self.provider not in ("", _CUSTOM, OWN_PROVIDERS.get(self.harness))

    @property
    def claims_bare_ids(self) -> bool:
        """Whether `--model ID` stays with this provider, whatever catalogue knows the id."""
        return bool(self.provider and self.base_url) or self.has_foreign_provider

    def settings(self) -> dict[str, Any]:
        values = {
            "harnesses": [self.harness] if self.harness else None,
            "models": [self.token] if self.token else None,
            "provider": self.provider if self.claims_bare_ids else None,
            "base_url": self.base_url,
            "plugins": {f"harness:{self.harness}": dict(self.options)} if self.options else None,
        }
        return {key: value for key, value in values.items() if value}


def run_agent(reading: Reading, engine: Engine) -> Agent:
    """The agent under test, less what the command line replaces."""
    settings = reading.project.settings
    models = settings.models if reading.overridden("models") else ()
    provider = settings.provider if reading.overridden("provider") else None
    chosen = [model.rpartition("@")[2] for model in models if "@" in model]
    if reading.overridden("harnesses"):
        chosen += settings.harnesses
    agent = read_engine(reading, ("engine",), engine, replaced=bool(chosen))
    if provider and provider != agent.provider:
        agent = replace(agent, provider=provider, base_url="")
    if chosen and agent.harness not in (HARNESSES.get(name, name) for name in chosen):
        # A model with no provider of its own, such as `auto`, means nothing to another agent.
        portable = provider or (engine.model.provider and agent.harness != "qodercli")
        agent = replace(agent, harness="", options={}) if portable else Agent()
    if not all(_is_served(model, agent, reading) for model in models):
        # The suite's address must not receive another provider's key.
        agent = replace(agent, base_url="")
    if agent.has_foreign_provider and not (agent.model or models):
        reading.skip(f"the provider {agent.provider} needs a model: give engine.model.name")
        return Agent(agent.harness, options=agent.options)
    return agent


def _is_served(model: str, agent: Agent, reading: Reading) -> bool:
    """Whether a model named on the command line is one of the agent's provider."""
    if "/" in model:
        return model.partition("/")[0] == agent.provider
    groups = ("all", *reading.project.plugins.provider_names())
    return agent.claims_bare_ids and model not in groups


def read_engine(reading: Reading, at: Keys, engine: Engine, *, replaced: bool = False) -> Agent:
    harness = HARNESSES.get(engine.name, "")
    options: dict[str, Any] = {}
    lacking = ""
    if engine.name in QWEN:
        lacking = f"the engine {engine.name} is not supported"
    elif not harness and engine.custom.get("transport") == "http":
        lacking = "custom engines over http are not supported"
    elif not harness and engine.custom:
        harness, options = "command", {"skill_up": engine.custom, "name": engine.name}
    elif not harness and engine.name in reading.project.plugins.names("harness"):
        harness = engine.name
    elif not harness:
        remedy = suggest(engine.name, HARNESSES) or 'Describe it under "custom".'
        reading.refuse((*at, "name"), f'unknown engine "{engine.name}"', remedy)
    if lacking and not replaced:
        reading.skip(f"{lacking}: choose an agent with --harness")
    kwargs = dict(engine.extras)
    if harness == "qodercli" and "edition" in kwargs:
        options["edition"] = kwargs.pop("edition")
    _warn_of_unused(reading, at, engine, kwargs)
    if lacking and not replaced:
        return Agent()
    model = engine.model
    provider = model.provider or OWN_PROVIDERS.get(harness, "")
    if harness == "qodercli":
        return Agent(harness, OWN_PROVIDERS[harness], model.name, options=options)
    if harness == "command":
        provider = provider or _CUSTOM
    base_url = _address(reading, (*at, "model", "base_url"), model.base_url)
    name = model.name
    if provider and not name:
        name = reading.project.environment.get(f"{_variable(provider)}_MODEL", "")
    return Agent(harness, provider, name, base_url, options)


def _variable(provider: str) -> str:
    return re.sub(r"\W", "_", provider).upper()


def _warn_of_unused(reading: Reading, at: Keys, engine: Engine, kwargs: Mapping[str, str]) -> None:
    if engine.version:
        cause = f"version {engine.version} is not enforced: the installed agent is used"
        reading.warn((*at, "version"), cause, "Install that version; results record which ran.")
    unused: list[Keys] = [("kwargs", key) for key in kwargs]
    unused += [("entry",)] if engine.entry else []
    unused += [("model", "params")] if engine.model.params else []
    for keys in unused:
        reading.warn((*at, *keys), f'"{".".join(map(str, keys))}" has no effect', "Remove it.")


def _address(reading: Reading, at: Keys, written: str) -> str:
    def fill(reference: re.Match[str]) -> str:
        name, default, message = reference.groups()
        if _SECRET_NAME.search(name):
            reading.refuse(at, f"{name} looks like a secret, and addresses are shown", "Remove it.")
            return ""
        value = reading.project.environment.get(name) or default
        if value is None:
            reading.spoil(at, f"the variable {name} is not set", message or "Set it.")
        return value or ""

    return _REFERENCE.sub(fill, written)

"""The `command` harness, which stands for whichever agent its options describe."""

import hashlib
from collections.abc import Generator, Mapping
from typing import Any

from pydantic import BaseModel, Field

from skilltrial.api import (
    AgentRequest,
    Box,
    Event,
    Harness,
    PluginOptions,
    Problem,
    ProblemError,
    suggest,
)
from skilltrial_harness_command.bmad import Adapter
from skilltrial_harness_command.described import DescribedAgent
from skilltrial_harness_command.description import Description
from skilltrial_harness_command.skill_up_shapes import Engine

_HOW = "Describe an agent under [plugins.command.agents.NAME], and use --harness command:NAME."
_TRAITS = (
    *("skill_folder", "abilities", "copies_skills", "own_files"),
    *("protocols", "variables", "install_hint"),
)


class CommandOptions(PluginOptions):
    # `recorded_options` covers the agent that is in use, and the others change nothing.
    harmless = ("agents",)

    agents: dict[str, Description] = Field(default_factory=dict, description="Agents, by name.")
    bmad: Adapter | None = Field(None, description="A BMad adapter. Its suite sets this.")
    skill_up: Engine | None = Field(None, description="A skill-up engine. Its suite sets this.")
    name: str | None = Field(None, description="The name of that engine.")


class Command(Harness):
    """A suite's own agent if it has one, else the only one in config. `variant` picks another."""

    Options = CommandOptions
    needs_credentials = False
    install_hint = _HOW

    def __init__(self, name: str, options: PluginOptions | None = None) -> None:
        super().__init__(name, options)
        chosen: CommandOptions = self.options
        self.agent: Harness | None = None
        self.source: BaseModel | None = chosen.skill_up or chosen.bmad
        self.label = chosen.name or name
        if chosen.skill_up:
            from skilltrial_harness_command.skill_up import CustomEngine

            self.agent = CustomEngine(name, chosen.skill_up)
        elif chosen.bmad:
            self.label = chosen.bmad.name
            self.agent = DescribedAgent(name, chosen.bmad.description())
        elif len(chosen.agents) == 1:
            ((self.label, self.source),) = chosen.agents.items()
            self.agent = DescribedAgent(name, self.source)
        elif chosen.agents:
            self.install_hint = f"Choose one of {', '.join(f'{name}:{n}' for n in chosen.agents)}."
        for trait in _TRAITS if self.agent else ():
            setattr(self, trait, getattr(self.agent, trait))

    def variants(self) -> tuple[str, ...]:
        return tuple(self.options.agents)

    def variant(self, name: str) -> Harness:
        agents = self.options.agents
        if name not in agents:
            remedy = suggest(name, agents) or _HOW
            raise ProblemError(Problem(f'no agent "{name}" is described', remedy=remedy))
        return Command(f"{self.name}:{name}", CommandOptions(agents={name: agents[name]}))

    @property
    def program_names(self) -> tuple[str, ...]:
        return self.agent.program_names if self.agent else ()

    def locate(self, environment: Mapping[str, str]) -> str | None:
        if not self.agent and self.options.agents:
            cause = f'the harness "{self.name}" is ambiguous, as several agents are described'
            raise ProblemError(Problem(cause, remedy=self.install_hint))
        return self.agent.locate(environment) if self.agent else None

    def check_model(self, model: str) -> None:
        if self.agent:
            self.agent.check_model(model)

    def recorded_options(self) -> Mapping[str, Any]:
        """A hash, since results are committed and a description may hold private addresses."""
        if not self.source:
            return {}
        written = self.source.model_dump_json(exclude_defaults=True).encode()
        return {"agent": self.label, "description": hashlib.sha256(written).hexdigest()[:16]}

    def run(self, request: AgentRequest, box: Box) -> Generator[Event, None, None]:
        if not self.agent:
            raise ProblemError(Problem("no agent is chosen", remedy=self.install_hint))
        yield from self.agent.run(request, box)

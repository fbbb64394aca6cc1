"""Running an agent from its description."""

import functools
import json
import os
import shutil
from collections.abc import Generator, Mapping

from skilltrial.api import (
    Ability,
    AgentRequest,
    Box,
    CliHarness,
    Event,
    Launch,
    Notice,
    Problem,
    ProblemError,
)
from skilltrial_harness_command.description import PROTOCOLS, Description
from skilltrial_harness_command.output import clear_file
from skilltrial_harness_command.reading import RuleReader

_SERVERS = ".skilltrial/mcp.json"


class DescribedAgent(CliHarness):
    def __init__(self, name: str, agent: Description) -> None:
        super().__init__(name)
        self.agent = agent
        self.programs = (next(agent.words),)
        self.parser = functools.partial(RuleReader, agent)  # type: ignore[assignment]
        self.skill_folder, self.copies_skills = agent.skill_folder, agent.copy_skills
        self.own_files = (*agent.own_files, *filter(None, [agent.output_file]))
        self.variables = agent.variables
        self.protocols = (agent.protocol,) if agent.protocol else PROTOCOLS
        self.install_hint = f"Install {self.programs[0]}, or correct the agent's command."
        able: dict[Ability, bool] = {
            "evals": True,
            "tool_calls": agent.reads("tool_call"),
            "usage": agent.reads("usage"),
            "mcp": agent.uses("mcp_config"),
            "resume": agent.uses("session"),
            "turn_limit": agent.uses("max_turns"),
        }
        self.abilities = frozenset(ability for ability, has in able.items() if has)

    def locate(self, environment: Mapping[str, str]) -> str | None:
        program = self.programs[0]
        if os.path.dirname(program):
            program = os.path.join(environment.get("SKILLTRIAL_PROJECT_ROOT", ""), program)
        found = shutil.which(program, path=environment.get("PATH"))
        return found and os.path.abspath(found)

    def check_model(self, model: str) -> None:
        if not (self.agent.uses("model") or self.agent.uses("base_url")):
            cause = f"{self.name} chooses its own model, so its results cannot be those of {model}"
            raise ProblemError(Problem(cause, remedy="Name no model, or use another harness."))

    def run(self, request: AgentRequest, box: Box) -> Generator[Event, None, None]:
        if request.max_turns and not (self.agent.uses("max_turns") or self.agent.reads("reply")):
            yield Notice(text=f"the turn limit is not enforced on {self.name}")
        yield from super().run(request, box)

    def launch(self, request: AgentRequest, box: Box) -> Launch:
        values = {
            "prompt": request.prompt,
            **dict.fromkeys(("workspace", "cwd"), box.path(request.workspace)),
            "model": request.model or "",
            "session": request.session or "",
            "max_turns": str(request.max_turns or ""),
            "mcp_config": box.path(request.home / _SERVERS) if request.mcp_servers else "",
            "api_key": request.endpoint.key or "",
            "base_url": request.endpoint.base_url or "",
        }

        def fill(text: str) -> str:
            return self.agent.placeholder.sub(lambda match: values.get(match[1], match[0]), text)

        def complete(text: str) -> bool:
            return all(values.get(name, True) for name in self.agent.placeholder.findall(text))

        argv = [request.program]
        for part in self.agent.command[1:]:
            if isinstance(part, str):
                argv.append(fill(part))
            elif all(map(complete, part)):
                argv += map(fill, part)
        if self.agent.output_file:
            clear_file(request.workspace, self.agent.output_file)
        servers = {
            server.name: {"type": "http", "url": server.url, "headers": server.headers}
            if server.url
            else server.model_dump(include={"command", "args", "env"})
            for server in request.mcp_servers
        }
        return Launch(
            tuple(argv),
            {name: fill(text) for name, text in self.agent.env.items() if complete(text)},
            "" if self.agent.uses("prompt") else request.prompt,
            {_SERVERS: json.dumps({"mcpServers": servers})} if servers else {},
        )

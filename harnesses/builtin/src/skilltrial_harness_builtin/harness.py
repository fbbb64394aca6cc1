"""The built-in agent as a harness."""

import importlib
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack
from typing import Any

from pydantic import Field

from skilltrial.api import (
    AgentRequest,
    Box,
    Event,
    Failure,
    Harness,
    Notice,
    PluginOptions,
    Started,
    __version__,
)
from skilltrial_harness_builtin import skills
from skilltrial_harness_builtin.mcp_tools import mcp_tools
from skilltrial_harness_builtin.mcp_transports import ServerError
from skilltrial_harness_builtin.tool import Place
from skilltrial_harness_builtin.waiting import StoppedError, check_time
from skilltrial_harness_builtin.workspace_tools import workspace_tools


class BuiltinOptions(PluginOptions):
    max_tokens: int = Field(16384, ge=1, description="The most tokens in one reply.")


class Builtin(Harness):
    """A small agent on the Messages API. The loop runs here, and its tools in the sandbox."""

    Options = BuiltinOptions
    skill_folder = skills.FOLDERS[0]
    abilities = frozenset(
        {"evals", "tool_calls", "usage", "mcp", "resume", "turn_limit", "allowed_tools"}
    )
    protocols = ("anthropic",)
    provider = "anthropic"
    default_model = "anthropic/claude-sonnet-4-6"

    def warm_up(self) -> None:
        importlib.import_module("skilltrial_harness_builtin.conversation")

    def version(self, program: str, box: Box, env: Mapping[str, str]) -> str | None:
        return __version__

    def recorded_options(self) -> Mapping[str, Any]:
        return dict(self.options.model_dump(exclude_defaults=True))

    def run(self, request: AgentRequest, box: Box) -> Generator[Event, None, None]:
        try:
            with ExitStack() as servers:
                try:
                    yield from self._turn(Place(request, box), servers)
                except ServerError as error:
                    check_time(request)
                    yield Failure(message=str(error))
        except StoppedError as error:
            yield error.failure

    def _turn(self, place: Place, servers: ExitStack) -> Iterator[Event]:
        # This imports the SDK, which `doctor`, `models` and a dry run need not wait for.
        from skilltrial_harness_builtin.conversation import Conversation, Session

        request = place.request
        if request.session is None:
            request.state["session"] = Session(skills.discover(place))
        session: Session = request.state["session"]
        offers = session.offers
        yield Started(
            session=session.id, model=request.model, version=__version__, skills=tuple(offers)
        )
        tools = workspace_tools(place)
        if offers or request.purpose != "judge":
            tools.append(skills.skill_tool(offers))
        lacking = {rule.partition("(")[0] for rule in request.allowed_tools or ()}
        lacking -= {tool.name for tool in tools}
        if names := sorted(n for n in lacking if not n.startswith("mcp__") and "*" not in n):
            yield Notice(text=f"allowed_tools names what builtin lacks: {', '.join(names)}")
        for server in request.mcp_servers:
            tools += mcp_tools(server, place, servers)
        yield from Conversation(session, place, tools, self.options.max_tokens).run()

"""Reading the output of `opencode run --format json`, which has no first or last event."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from skilltrial.api import (
    AgentRequest,
    End,
    Event,
    Exit,
    Failure,
    Message,
    Notice,
    Reply,
    Started,
    StreamParser,
    ToolResult,
    Usage,
    read_inside,
)
from skilltrial_harness_opencode.tools import tool_call

_LOG = ".local/share/opencode/log/opencode.log"
_UNAVAILABLE = re.compile(r'message="server unavailable" key="?(.+?)"? type=')
_FINISHED = ("stop", "length", "content-filter")


class OpenCodeStream(StreamParser):
    def __init__(self, request: AgentRequest) -> None:
        super().__init__(request)
        self.started = False
        self.reason: str | None = "start"
        self.held: list[Event] = []
        self.error: dict[str, Any] | None = None

    def record(self, record: dict[str, Any]) -> Iterator[Event]:
        if not self.started and record.get("sessionID"):
            self.started = True
            yield Started(session=record["sessionID"])
        part = record.get("part") or {}
        match record.get("type"):
            case "step_start":
                # A run that is stopped never reaches `finish`. The log lags by about a second.
                with suppress(ValueError):
                    log = read_inside(self.request.home, _LOG) or b""
                    yield from self._broken_server(log.decode(errors="replace"))
                # A request that is tried again starts a step too, and must not use up a turn.
                if self.reason in ("start", "tool-calls", *_FINISHED):
                    yield Reply()
                self.reason = None
            case "text":
                yield Message(text=part["text"])
            case "tool_use" if self.request.purpose == "trigger":
                # A hit stops the run, so it waits for the usage that follows at once.
                self.held += self._tool(part)
            case "tool_use":
                yield from self._tool(part)
            case "step_finish":
                self.reason = part.get("reason")
                yield from _usage(part)
            case "error":
                self.error = self.error or record.get("error") or {}
        if record.get("type") in ("step_finish", "error"):
            yield from self.held
            self.held.clear()

    def finish(self, ended: Exit) -> Iterator[Event]:
        yield from self.held
        if broken := self._broken_server(ended.stderr):
            yield from broken
        elif self.error is not None:
            yield _failure(self.error)
        elif ended.code == 0 and self.reason in _FINISHED:
            yield End()
        elif ended.code == 0 and self.started:
            message = f"OpenCode stopped before the model had finished ({self.reason})"
            yield Failure(message=message, cause="transient")

    def _broken_server(self, log: str) -> list[Failure]:
        wanted = {server.name for server in self.request.mcp_servers}
        names = [name for name in _UNAVAILABLE.findall(log) if name in wanted]
        return [Failure(message=f'the MCP server "{name}" did not start') for name in names[:1]]

    def _tool(self, part: dict[str, Any]) -> Iterator[Event]:
        """A call is shown once, when it is over."""
        call, state = tool_call(part, self.request), part["state"]
        failed = state.get("status") != "completed" or part["tool"] == "invalid"
        yield call
        yield ToolResult(
            id=call.id,
            output=state.get("output") or state.get("error") or "",
            is_error=failed or bool((state.get("metadata") or {}).get("exit")),
        )
        if call.neutral == "Agent":
            yield Notice(text="OpenCode does not report a subagent's tool calls or tokens")


def _usage(step: dict[str, Any]) -> Iterator[Event]:
    """Input comes without the cache, and output without reasoning. An unpriced model costs 0."""
    tokens = step.get("tokens") or {}
    cache = tokens.get("cache") or {}
    if tokens.get("input") or tokens.get("output"):
        yield Usage(
            input_tokens=tokens.get("input"),
            cache_read_input_tokens=cache.get("read"),
            cache_creation_input_tokens=cache.get("write"),
            output_tokens=tokens.get("output", 0) + tokens.get("reasoning", 0),
            cost_usd=step.get("cost") or None,
        )


def _failure(error: dict[str, Any]) -> Failure:
    data = error.get("data") or {}
    message = str(data.get("message") or error.get("name"))
    if error.get("name") == "ProviderAuthError":
        return Failure(message=message, cause="auth")
    if error.get("name") == "APIError":
        return Failure.from_status(data.get("statusCode"), message)
    return Failure(message=message)

"""Carrying JSON-RPC messages to an MCP server and back."""

import json
import uuid
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Protocol

from skilltrial.api import Command, Exit, McpServer
from skilltrial_harness_builtin.tool import Place
from skilltrial_harness_builtin.waiting import wait_for


class ServerError(Exception):
    """The server cannot be reached, so the trial is not the one that the suite describes."""


class Transport(Protocol):
    def send(self, message: dict[str, Any]) -> None: ...

    def receive(self) -> Any: ...

    def close(self) -> None: ...


class Stdio:
    """A server in the sandbox, which lives for the whole turn and so keeps its state.

    A box takes a command's input all at once, so the server reads from a named pipe instead, and
    each message is written there by a command of its own.
    """

    def __init__(self, server: McpServer, place: Place) -> None:
        self.place = place
        self.pipe = f"{place.home}/.mcp-{uuid.uuid4().hex}"
        script = 'mkfifo "$1" && exec 0<>"$1" && shift && echo {} && exec "$@"'
        argv = ("/bin/sh", "-c", script, "sh", self.pipe, server.command or "", *server.args)
        env = {**place.request.env, **server.env}
        self.chunks = place.box.stream(Command(argv, env, timeout=place.request.time_left))
        self.pending = bytearray()
        self.receive()

    def send(self, message: dict[str, Any]) -> None:
        # Opened for reading too, so that a server that has died cannot block the write.
        data = json.dumps(message).encode() + b"\n"
        done = self.place.shell('cat 1<>"$1"', self.pipe, stdin=data)
        if done.code or done.timed_out:
            raise ServerError(f"it takes no input. {done.stderr}".strip())

    def receive(self) -> Any:
        while True:
            while (end := self.pending.find(b"\n")) >= 0:
                line = self.pending[:end]
                del self.pending[: end + 1]
                with suppress(ValueError):
                    return json.loads(line)
            chunk = next(self.chunks, Exit(1))
            if isinstance(chunk, Exit):
                raise ServerError(f"it exited {chunk.code}. {chunk.stderr[-500:]}".strip())
            self.pending += chunk

    def close(self) -> None:
        self.chunks.close()


class Http:
    """A server that speaks streamable HTTP."""

    def __init__(self, server: McpServer, place: Place) -> None:
        import httpx2

        self.request, self.url = place.request, server.url or ""
        headers = {"Accept": "application/json, text/event-stream", **server.headers}
        self.client = httpx2.Client(headers=headers, timeout=self.request.time_left)
        self.inbox: list[Any] = []

    def send(self, message: dict[str, Any]) -> None:
        import httpx2

        try:
            self.inbox += wait_for(lambda _: list(self._post(message)), self.request)
        except (httpx2.HTTPError, httpx2.InvalidURL, ValueError) as error:
            raise ServerError(str(error) or type(error).__name__) from None

    def _post(self, message: dict[str, Any]) -> Iterator[Any]:
        with self.client.stream("POST", self.url, json=message) as response:
            if not response.is_success:
                raise ServerError(f"it answered with status {response.status_code}")
            if session := response.headers.get("mcp-session-id"):
                self.client.headers["mcp-session-id"] = session
            if "id" not in message or "method" not in message:
                return
            streamed = "text/event-stream" in response.headers.get("content-type", "")
            for text in _event_data(response.iter_lines()) if streamed else [response.read()]:
                reply = json.loads(text)
                if isinstance(reply, dict) and "method" not in reply:
                    result = reply.get("result")
                    if isinstance(result, dict) and (version := result.get("protocolVersion")):
                        self.client.headers["mcp-protocol-version"] = str(version)
                    yield reply
                    return

    def receive(self) -> Any:
        if not self.inbox:
            raise ServerError("it gave no answer")
        return self.inbox.pop(0)

    def close(self) -> None:
        self.client.close()


def _event_data(lines: Iterator[str]) -> Iterator[str]:
    data = ""
    for line in lines:
        if line.startswith("data:"):
            data += line[5:].strip()
        elif not line and data:
            yield data
            data = ""

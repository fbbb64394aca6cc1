"""Reading Gemini CLI's `stream-json` output."""

import json
from collections import Counter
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
    Started,
    StreamParser,
    ToolResult,
    Usage,
    read_inside,
)
from skilltrial_harness_gemini.tools import tool_call

_NOT_LOGGED_IN, _OUT_OF_TURNS = 41, 53


class GeminiStream(StreamParser):
    def __init__(self, request: AgentRequest) -> None:
        super().__init__(request)
        self.text = ""
        self.result: dict[str, Any] | None = None
        self.fault = ""
        self.replied = False
        self.calls: list[Event] = []
        self.reported: Counter[str] = Counter()

    def record(self, record: dict[str, Any]) -> Iterator[Event]:
        kind = record.get("type")
        if kind == "message" and record.get("role") == "assistant":
            self.text += record.get("content") or ""
            return
        if self.text:
            yield Message(text=self.text)
            self.text, self.replied = "", True
        match kind:
            case "init":
                yield Started(session=record.get("session_id"), model=record.get("model"))
            case "tool_use":
                self.replied = True
                self.calls.append(tool_call(record, self.request))
                # A hit stops the run, so it waits until its reply's usage has been recorded.
                if self.request.purpose != "trigger":
                    yield self.calls.pop()
            case "tool_result":
                if self.calls:
                    yield from (*self._recorded_usage(), *self.calls)
                    self.calls.clear()
                output = record.get("output") or (record.get("error") or {}).get("message") or ""
                failed = record.get("status") != "success"
                yield ToolResult(id=record["tool_id"], output=output, is_error=failed)
            case "error" if record.get("severity") == "warning":
                yield Notice(text=f"Gemini CLI: {record.get('message')}")
            case "error":
                self.fault = str(record.get("message"))
            case "result":
                self.result = record
                yield from (*self._usage(record.get("stats") or {}), *self.calls)

    def _usage(self, stats: dict[str, Any]) -> Iterator[Event]:
        names = ("input_tokens", "cached", "total_tokens", "output_tokens")
        yield from self._unreported(*(stats.get(name, 0) for name in names))
        models = (stats.get("models") or {}).items()
        used = {name.removesuffix("-customtools") for name, n in models if n.get("total_tokens")}
        asked = (self.request.model or "").removesuffix("-customtools")
        if asked.startswith("gemini-") and (others := ", ".join(sorted(used - {asked}))):
            if asked in used:
                yield Notice(text=f"Gemini CLI also used {others}, which is priced as {asked}")
            else:
                yield Failure(message=f"Gemini CLI used {others} in place of {asked}")

    def _recorded_usage(self) -> Iterator[Event]:
        """From the chat's file, which writes a reply again each time that it changes."""
        home = self.request.home
        replies: dict[str, dict[str, int]] = {}
        with suppress(ValueError, LookupError, TypeError):
            for path in home.glob(".gemini/tmp/*/chats/*.jsonl"):
                lines = (read_inside(home, str(path.relative_to(home))) or b"").split(b"\n")[:-1]
                replies |= {r["id"]: r["tokens"] for r in map(json.loads, lines) if "tokens" in r}
            names = ("input", "cached", "total", "output")
            yield from self._unreported(*(sum(r[n] for r in replies.values()) for n in names))

    def _unreported(self, prompt: int, cached: int, total: int, output: int) -> Iterator[Event]:
        """Thinking is billed as output, but is counted only in the total."""
        used = Counter(
            input_tokens=prompt - cached,
            cache_read_input_tokens=cached,
            output_tokens=max(output, total - prompt),
        )
        if news := used - self.reported:
            self.reported = used
            yield Usage.model_validate({name: news[name] for name in used})

    def finish(self, ended: Exit) -> Iterator[Event]:
        if self.request.mcp_servers and "MCP issues detected" in ended.stderr:
            names = ", ".join(server.name for server in self.request.mcp_servers)
            yield Failure(message=f"Gemini CLI could not start or reach an MCP server ({names})")
        elif ended.code == _NOT_LOGGED_IN:
            yield Failure(message=ended.stderr.strip()[-500:] or "not logged in", cause="auth")
        elif ended.code == _OUT_OF_TURNS:
            yield End(hit_turn_limit=True)
        elif self.result and self.result.get("status") != "success":
            yield _failure(self.result.get("error") or {"message": self.fault}, ended)
        elif self.result and not self.replied:
            yield Failure(message=self.fault or "Gemini CLI got no reply", cause="transient")
        elif self.result:
            yield End()


def _failure(error: dict[str, Any], ended: Exit) -> Failure:
    """The exit code is the HTTP status modulo 256."""
    message = str(error.get("message") or "Gemini CLI gave no reason")
    status = ended.code + 256 if ended.code >= 144 else None
    if "API key not valid" in message or "API_KEY_INVALID" in message:
        return Failure(message=message, cause="auth")
    if "TerminalQuotaError" in f"{error.get('type')} {ended.stderr}":
        return Failure(message=message, cause="quota")
    if status == 429:
        # Google words a limit per minute as a spent quota.
        return Failure(message=message, cause="rate_limit")
    if status or "API Error" in message or error.get("type") == "INVALID_STREAM":
        return Failure.from_status(status, f"{message} (HTTP {status})" if status else message)
    return Failure(message=message)

"""Reading the output of `codex exec --json`."""

import re
import uuid
from collections import Counter
from collections.abc import Iterator
from typing import Any

from skilltrial.api import (
    AgentRequest,
    End,
    Event,
    Exit,
    Failure,
    Message,
    Reply,
    Started,
    StreamParser,
    ToolCall,
    Usage,
)
from skilltrial_harness_codex.items import tool_calls, tool_result
from skilltrial_harness_codex.sessions import Sessions, counts

# Codex gives a failure as prose only.
_STATUS = re.compile(r"(?:unexpected status|last status:) (\d{3})")
_STATUS_OF_WORDS = (
    (re.compile(r"sign in again|log ?in again|not logged in|refresh token", re.I), 401),
    (re.compile(r"quota exceeded|usage limit|out of credits|upgrade to plus", re.I), 402),
    (re.compile(r"rate limit|at capacity", re.I), 429),
    (re.compile(r"high demand|disconnected|connection|timed out|sending request", re.I), 503),
)


class CodexStream(StreamParser):
    def __init__(self, request: AgentRequest) -> None:
        super().__init__(request)
        self.sessions: Sessions = request.state.setdefault("sessions", Sessions(request.home))
        self.sessions.replies = None
        self.reported: Counter[str] = request.state.setdefault("reported", Counter())
        self.thread = ""
        self.started = False
        # Items are numbered from 0 again in each turn.
        self.prefix = uuid.uuid4().hex[:8]
        self.calls: dict[str, list[ToolCall]] = {}
        self.held: list[dict[str, Any]] = []
        self.replies = 0
        self.has_results = True
        self.total: Counter[str] = Counter()
        self.outcome: End | Failure | None = None

    def record(self, record: dict[str, Any]) -> Iterator[Event]:
        match record.get("type"):
            case "thread.started":
                self.thread = record["thread_id"]
            case "item.started" if self._may_be_a_hit(record["item"]):
                self.held.append(record["item"])
            case "item.started" | "item.completed" if record["item"].get("type") != "error":
                yield from self._catch_up()
                yield from self._item(record["item"], record["type"] == "item.completed")
            case "turn.completed":
                self.total, self.outcome = counts(record.get("usage")), End()
            case "turn.failed":
                self.outcome = _failure(str((record.get("error") or {}).get("message")))

    def finish(self, ended: Exit) -> Iterator[Event]:
        if self.thread:
            yield from self._catch_up()
        if self.outcome:
            yield self.outcome

    def _may_be_a_hit(self, item: dict[str, Any]) -> bool:
        """A hit stops the run, so it waits for the next item, by when its usage is on file."""
        return self.request.purpose == "trigger" and "SKILL.md" in str(item.get("command"))

    def _catch_up(self) -> Iterator[Event]:
        found = list(self.sessions.catch_up(self.thread))
        if not self.started:
            self.started = True
            model, version = self.sessions.model, self.sessions.version
            yield Started(session=self.thread, model=model, version=version)
        # Both sources add up the whole session, earlier turns included.
        if fresh := (self.sessions.main | self.total) + self.sessions.others - self.reported:
            self.reported.update(fresh)
            yield Usage.model_validate({name: fresh[name] for name in counts({})})
        yield from found
        while self.held:
            yield from self._item(self.held.pop(0), completed=False)

    def _item(self, item: dict[str, Any], completed: bool) -> Iterator[Event]:
        is_message = item.get("type") == "agent_message" and completed
        if item["id"] not in self.calls:
            calls = tool_calls(item, f"{self.prefix}-{item['id']}")
            # A search has its query only once it is done.
            if not is_message and (not calls or (item["type"] == "web_search" and not completed)):
                return
            yield from self._reply(is_message)
            self.calls[item["id"]] = calls
            yield from calls
        if is_message:
            yield Message(text=item.get("text") or "")
        elif completed:
            self.has_results = True
            yield from (tool_result(item, call) for call in self.calls[item["id"]])

    def _reply(self, is_message: bool) -> Iterator[Event]:
        """After a result, text opens a reply. Whether a call does, only the session file says."""
        begun = None if is_message else self.sessions.replies
        if not self.replies or (self.has_results and (begun is None or begun > self.replies)):
            self.replies += 1
            self.has_results = False
            yield Reply()


def _failure(message: str) -> Failure:
    named = _STATUS.search(message)
    implied = (status for words, status in _STATUS_OF_WORDS if words.search(message))
    return Failure.from_status(int(named[1]) if named else next(implied, 400), message)

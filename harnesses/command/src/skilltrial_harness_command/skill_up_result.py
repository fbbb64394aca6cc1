"""Reading what one of skill-up's custom engines gives back."""

from collections.abc import Iterator

from pydantic import ValidationError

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
)
from skilltrial_harness_command.output import Capture, OutputError, as_words, lookup, tool_call
from skilltrial_harness_command.skill_up_shapes import Engine, Entry, SessionResult


class ResultReader(StreamParser):
    """The launch leaves the turn's `capture` and the session's `messages` in the state."""

    def __init__(self, engine: Engine, request: AgentRequest) -> None:
        super().__init__(request)
        self.engine = engine
        self.capture: Capture = request.state["capture"]

    def line(self, text: str) -> tuple[()]:
        self.capture.add(text)
        return ()

    def finish(self, ended: Exit) -> Iterator[Event]:
        try:
            result = self._result()
        except OutputError as error:
            yield self.capture.crash(ended) if ended.code else Failure(message=str(error))
            return
        # A batch engine keeps no session: it is sent the whole conversation on each turn.
        stateful = self.engine.conversation_mode == "stateful"
        session = result.session_id if stateful else "batch"
        yield Started(session=session or None, model=result.model or None)
        if result.input_tokens or result.output_tokens:
            yield Usage(input_tokens=result.input_tokens, output_tokens=result.output_tokens)
        yield from _events(result.transcript or [])
        empty = self.engine.response_format == "text" and not result.final_message
        silence = self.capture.silence(ended) if empty else None
        if code := result.exit_code or ended.code:
            said = result.stderr or ended.stderr or result.final_message
            yield self.capture.crash(Exit(code, said))
        elif not result.transcript and self.request.purpose == "trigger":
            yield Failure(message="the engine gave no transcript, so no skill can be seen to fire")
        elif isinstance(silence, Failure):
            yield silence
        else:
            yield from filter(None, [silence])
            yield from self._notices(result)
            self.request.state["messages"] += [
                {"role": "assistant", "content": result.final_message}
            ]
            yield End(answer=result.final_message)

    def _result(self) -> SessionResult:
        text = self.capture.text()
        if self.capture.file:
            self.request.record(f"\n[{self.capture.file}]\n{text}".encode())
        if self.engine.response_format == "text":
            return SessionResult(exit_code=0, final_message=text.strip())
        try:
            return SessionResult.model_validate_json(text)
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, fault["loc"])) or "its output"
            raise OutputError(f"the engine gave no valid result: {place}: {fault['msg']}") from None

    def _notices(self, result: SessionResult) -> Iterator[Event]:
        if not result.transcript and self.engine.response_format != "text":
            yield Notice(text="the engine gave no transcript, so its tool calls are unknown")
        files = lookup(result.artifacts, "files")
        if isinstance(files, list) and not all(lookup(file, "path") for file in files):
            yield Notice(text="artifacts outside the workspace are kept only in the raw stream")


def _events(transcript: list[Entry]) -> Iterator[Event]:
    """This turn's part of a transcript, which begins by repeating the messages sent."""
    start = max((n for n, entry in enumerate(transcript) if entry.role == "user"), default=-1) + 1
    call_id = ""
    for number, entry in enumerate(transcript[start:]):
        if call := entry.tool_call:
            call_id = as_words(call.get("id")) or f"call-{number}"
            yield tool_call(call_id, as_words(call.get("name")), call.get("arguments"), {})
        elif entry.tool_result or entry.role in ("tool", "tool_result"):
            result = entry.tool_result or {}
            yield ToolResult(
                id=as_words(result.get("call_id")) or call_id,
                output=as_words(result.get("content", entry.content)),
                is_error=result.get("status") in ("error", "failed"),
            )
        elif entry.role == "assistant" and entry.content:
            yield Message(text=as_words(entry.content))

"""One session with an agent, be it the one under test or a judge: limits, events and usage."""

import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace

from skilltrial.base.plain_text import strip_ansi
from skilltrial.contracts.harness import AgentRequest
from skilltrial.model.events import (
    End,
    Event,
    Failure,
    Message,
    Prompt,
    Reply,
    Started,
    ToolResult,
    Transcript,
    Usage,
)
from skilltrial.model.trial import Measured, Phase, Trial, TrialError, UnmeasurableError
from skilltrial.trial.credentials import Access
from skilltrial.trial.logins import install_login, login_secrets, return_login
from skilltrial.trial.routing import routed
from skilltrial.trial.secrets import passed_secrets
from skilltrial.trial.trial_box import TrialBox, require_success

MAX_TOOL_OUTPUT = 1024 * 1024
MAX_TRANSCRIPT = 48 * 1024 * 1024
_EVENT_OVERHEAD = 600


class Session:
    """Sends turns to an agent. `events` is all that happened, also when a turn raised."""

    def __init__(self, box: TrialBox, access: Access, request: AgentRequest, trial: Trial) -> None:
        self.events: list[Event] = []
        self.seconds = 0.0
        self.started = Started()
        self.access = access
        self._box = box
        self._phase: Phase = "judge" if request.purpose == "judge" else "agent"
        self._turn = 0
        self._size = 0
        access.harness.warm_up()
        endpoint, login = box.services.agents.connect(access), access.login
        box.redactor.add([access.endpoint.key, *(login_secrets(login) if login else ())])
        route = routed(box.services.plugins, endpoint, access.target, trial, self._phase)
        if (given := box.while_open.enter_context(route)) is not endpoint:
            box.redactor.add([given.key])
        if login and not box.sandbox.remote:
            install_login(login, box.home)
        own = {n: v for n in access.harness.variables if (v := box.services.environment.get(n))}
        box.redactor.add(passed_secrets(own))
        self._request = replace(
            request,
            model=access.model,
            provider=access.target.provider,
            program=self._program(),
            endpoint=given,
            env={**box.env, **own, **(login.env if login else {})},
            confined=box.sandbox.confines,
            cancelled=box.services.cancelled,
        )

    def _program(self) -> str:
        harness, box = self.access.harness, self._box
        if not box.sandbox.remote or not harness.program_names:
            return self.access.program or ""
        found = box.find_program(harness.program_names)
        if not found and harness.install_command:
            done = box.run(("sh", "-c", harness.install_command), timeout=900)
            require_success(done, f"installing {harness.name} in the sandbox")
            box.env["PATH"] = f"{box.env['HOME']}/.local/bin:{box.env.get('PATH', '')}"
            found = box.find_program(harness.program_names)
        if not found:
            raise UnmeasurableError("setup", f"the sandbox's image has no {harness.name}")
        return found

    @property
    def transcript(self) -> Transcript:
        return Transcript.model_construct(events=tuple(self.events))

    def send(
        self,
        prompt: str,
        timeout: float | None,
        follow: Callable[[Event], Iterable[Event]] = lambda event: (event,),
        enough: Callable[[], bool] = lambda: False,
    ) -> bool:
        """Runs one turn. Returns False if it was cut short because `enough` said so."""
        self._turn += 1
        began = time.monotonic()
        deadline = None if timeout is None else began + timeout
        request = replace(
            self._request, prompt=prompt, session=self.started.session, deadline=deadline
        )
        first = len(self.events)
        self._keep(Prompt(text=prompt))
        try:
            self._box.inner.push()
            if not self._listen(request, follow, enough):
                return False
        finally:
            self.seconds += time.monotonic() - began
            if self.access.login and not self._box.sandbox.remote:
                return_login(self.access.login, self._box.home)
                self._box.redactor.add(login_secrets(self.access.login))
        self._box.inner.pull()
        self._conclude(first)
        return True

    def _listen(
        self,
        request: AgentRequest,
        follow: Callable[[Event], Iterable[Event]],
        enough: Callable[[], bool],
    ) -> bool:
        harness = self.access.harness
        limit = None if "turn_limit" in harness.abilities else request.max_turns
        replies, concluded = 0, False
        with closing(harness.run(request, self._box.inner)) as events:
            for event in events:
                replies += isinstance(event, Reply)
                if limit is not None and replies > limit:
                    self._keep(End(hit_turn_limit=True))
                    break
                for item in () if isinstance(event, Reply) else follow(event):
                    self._keep(item)
                if isinstance(event, Failure):
                    break
                if enough():
                    return False
                concluded = concluded or isinstance(event, End)
                if request.time_left == 0 and not concluded:
                    self._keep(Failure(message="the agent ran out of time", cause="timeout"))
                    break
        return True

    def _keep(self, event: Event) -> None:
        if isinstance(event, Started):
            known = event.model_dump(exclude_none=True)
            self.started = self.started.model_copy(update=known)
        if isinstance(event, ToolResult) and len(event.output) > MAX_TOOL_OUTPUT:
            cut = event.output[:MAX_TOOL_OUTPUT] + "\n[the rest was not kept]"
            event = event.model_copy(update={"output": cut})
        self._size += _EVENT_OVERHEAD + sum(len(str(v)) for v in event.__dict__.values())
        if self._size > MAX_TRANSCRIPT:
            cause = f"the transcript grew past {MAX_TRANSCRIPT >> 20} MiB"
            raise UnmeasurableError(self._phase, cause)
        turn = self._turn
        self.events.append(event if event.turn == turn else event.model_copy(update={"turn": turn}))

    def _conclude(self, first: int) -> None:
        events = self.events[first:]
        if failure := next((e for e in events if isinstance(e, Failure)), None):
            error = UnmeasurableError(self._phase, failure.message)
            error.error = TrialError(
                phase=self._phase, **failure.model_dump(include={"message", "cause", "retry_after"})
            )
            raise error
        ends = [(at, e) for at, e in enumerate(events, first) if isinstance(e, End)]
        if not ends:
            raise UnmeasurableError(self._phase, "the agent stopped without finishing its turn")
        at, end = ends[-1]
        said = [e.text for e in events if isinstance(e, Message)]
        answer = end.answer if end.answer is not None else said[-1] if said else ""
        self.events[at] = end.model_copy(update={"answer": strip_ansi(answer)})

    def version(self) -> str | None:
        if self.started.version:
            return self.started.version
        return self._box.services.agents.version(
            self.access.harness, self._request.program, self._box.inner, self._box.env
        )

    def measured(self) -> Measured | None:
        used = Measured.total(event for event in self.events if isinstance(event, Usage))
        return used and used.model_copy(update={"cost_usd": self._cost(used)})

    def _cost(self, used: Measured) -> float | None:
        """The cost in USD: the agent's own figure where that can be trusted, else by our prices.

        An agent counts its helpers' models too, but knows only its own vendor's list prices.
        """
        target, harness = self.access.target, self.access.harness
        model = target.model
        if model is None or (not harness.protocols and used.cost_usd is not None):
            return used.cost_usd
        if model.input_per_mtok is None or model.output_per_mtok is None:
            return None
        configured = self._box.services.settings.providers.get(target.provider or "")
        repriced = configured and any(m.id == model.id for m in configured.models)
        if used.cost_usd is not None and target.provider == harness.provider and not repriced:
            return used.cost_usd
        if used.input_tokens is None or used.output_tokens is None:
            return None
        parts = (
            (used.input_tokens, model.input_per_mtok),
            (used.cache_read_input_tokens, model.cache_read_per_mtok),
            (used.cache_creation_input_tokens, model.cache_write_per_mtok),
            (used.output_tokens, model.output_per_mtok),
        )
        usual = model.input_per_mtok
        return sum((n or 0) * (usual if price is None else price) for n, price in parts) / 1e6

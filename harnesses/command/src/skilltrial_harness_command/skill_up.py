"""Starting one of skill-up's local custom engines."""

import functools
import json
import math
import posixpath
import shutil
import time
from collections.abc import Generator, Mapping
from dataclasses import replace
from typing import Any

from skilltrial.api import (
    Ability,
    AgentRequest,
    Box,
    CliHarness,
    Event,
    Launch,
    ProblemError,
    write_inside,
)
from skilltrial_harness_command.description import PROTOCOLS
from skilltrial_harness_command.output import Capture, clear_file
from skilltrial_harness_command.skill_up_result import ResultReader
from skilltrial_harness_command.skill_up_shapes import REFERENCE, Engine, is_variable, render

_FILES = {"input_file": "inputs/messages.json", "output_file": "outputs/session-result.json"}

# Engines written for skill-up may search the text of their input, which has no spaces there.
_encode = functools.partial(json.dumps, separators=(",", ":"), ensure_ascii=False)


class CustomEngine(CliHarness):
    protocols = PROTOCOLS
    copies_skills = True

    def __init__(self, name: str, engine: Engine) -> None:
        super().__init__(name)
        self.engine = engine
        self.parser = functools.partial(ResultReader, engine)  # type: ignore[assignment]
        names = [reference[1] for reference in engine.references()]
        self.variables = tuple(dict.fromkeys(filter(is_variable, names)))
        self.install_hint = f"Install {engine.local.command}, or correct the engine's command."
        files = filter(None, (engine.local.input_file, engine.local.output_file))
        self.own_files = (*_FILES.values(), *filter(None, map(_as_glob, files)))
        abilities: set[Ability] = {"evals", "turn_limit"}
        if engine.response_format == "session_result":
            abilities |= {"tool_calls", "usage"}
        if "prompt" not in names or engine.conversation_mode == "stateful":
            abilities.add("resume")
        self.abilities = frozenset(abilities)

    def locate(self, environment: Mapping[str, str]) -> str | None:
        """Also raises ProblemError for a variable that is not set, before anything runs."""
        for reference in self.engine.references():
            if is_variable(reference[1]):
                render(reference[0], {}, environment)
        command = self.engine.local.command
        if not all(is_variable(name) for name, _, _ in REFERENCE.findall(command)):
            return ""
        command = render(command, {}, environment)
        # Only the trial can find a program in its workspace, or on a PATH of the engine's own.
        if not posixpath.isabs(command) and ("/" in command or "PATH" in self.engine.env):
            return ""
        return shutil.which(command, path=environment.get("PATH"))

    def run(self, request: AgentRequest, box: Box) -> Generator[Event, None, None]:
        if seconds := self.engine.timeout_seconds:
            deadline = min(time.monotonic() + seconds, request.deadline or math.inf)
            request = replace(request, deadline=deadline)
        yield from super().run(request, box)

    def launch(self, request: AgentRequest, box: Box) -> Launch:
        local, workspace = self.engine.local, box.path(request.workspace)
        earlier = request.state.get("messages", []) if request.session else []
        kept = earlier if self.engine.conversation_mode == "batch" else []
        request.state["messages"] = [*kept, {"role": "user", "content": request.prompt}]
        values, given = self._values(request, workspace)

        def inner(template: str) -> str:
            path = posixpath.join(workspace, render(template, values | _FILES, request.env))
            if (path := posixpath.relpath(path, workspace)).split("/")[0] == "..":
                raise ProblemError(f'the custom engine\'s path "{template}" leaves the workspace')
            return path

        # A judge cannot write to the workspace.
        folder = request.home if request.purpose == "judge" else request.workspace
        source, result = inner(local.input_file), inner(local.output_file or "${output_file}")
        values |= {
            "input_file": box.path(folder / source),
            "output_file": box.path(folder / result),
        }
        write_inside(folder, source, _encode(given).encode(errors="replace"))
        if local.output_file or any(r[1] == "output_file" for r in self.engine.references()):
            clear_file(folder, result)
        request.state["capture"] = Capture(folder, result if local.output_file else None)
        return Launch(
            tuple(render(word, values, request.env) for word in (local.command, *local.args)),
            {name: render(text, values, request.env) for name, text in self.engine.env.items()},
            cwd=posixpath.normpath(posixpath.join(workspace, inner(local.cwd))),
        )

    def _values(
        self, request: AgentRequest, workspace: str
    ) -> tuple[dict[str, str], dict[str, Any]]:
        """The values of the templates, and the engine's input."""
        provider = request.provider if request.model and request.provider != "custom" else None
        given: dict[str, Any] = {
            "case_id": request.case_id,
            "variant": request.arm,
            "workspace": workspace,
            "model": "/".join(filter(None, (provider, request.model))),
            "max_turns": request.max_turns or 0,
            "timeout_seconds": math.ceil(request.time_left or 0),
        }
        values = {name: str(value) for name, value in given.items()}
        given["messages"] = request.state["messages"]
        if request.session and self.engine.conversation_mode == "stateful":
            given["session_id"] = request.session
        values |= {
            "prompt": request.prompt,
            "session_id": given.get("session_id", ""),
            "model_provider": provider or "",
            "model_name": request.model or "",
            "api_key": request.endpoint.key or "",
        }
        kwargs = {
            k: render(v, values | _FILES, request.env) for k, v in self.engine.parameters.items()
        }
        # Engines written before skill-up 0.13 read their kwargs from the input.
        given |= {"kwargs": kwargs} if kwargs else {}
        values |= {f"kwargs.{name}": value for name, value in kwargs.items()}
        whole = {"kwargs": kwargs, "messages": given["messages"], "session_input": given}
        for name, value in whole.items():
            values[name] = values[f"{name}_json"] = _encode(value)
        return values, given


def _as_glob(template: str) -> str:
    """A glob of the workspace files that a path's template can name, if it is narrow enough."""
    glob = REFERENCE.sub("*", template.removeprefix("${workspace}/"))
    return glob if glob.strip("*/") else ""

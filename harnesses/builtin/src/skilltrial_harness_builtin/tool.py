"""What a tool is, and the place in which it works."""

import os
import posixpath
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ValidationError

from skilltrial.api import AgentRequest, Box, Command, Completed

MAX_RESULT = 30_000

Content = str | list[dict[str, Any]]


class ToolError(Exception):
    """A call failed in a way that the model is told about, and may recover from."""


@dataclass(frozen=True)
class Tool:
    """`subject` names the argument that holds a call's command, path or skill."""

    name: str
    description: str
    schema: Mapping[str, Any]
    call: Callable[[dict[str, Any]], Content]
    subject: str | None = None

    @property
    def definition(self) -> dict[str, Any]:
        return {"name": self.name, "description": self.description, "input_schema": self.schema}


class Place:
    """The workspace as the sandbox shows it. All that a tool does goes through `shell`."""

    def __init__(self, request: AgentRequest, box: Box) -> None:
        self.request, self.box = request, box
        self.root, self.home = box.path(request.workspace), box.path(request.home)

    def absolute(self, path: str) -> str:
        if "\0" in path:
            raise ToolError("A path cannot hold a NUL character.")
        if path == "~" or path.startswith("~/"):
            path = self.home + path[1:]
        return posixpath.normpath(posixpath.join(self.root, path))

    def readable(self, path: str) -> str:
        """The absolute path. A judge is refused one that leads out of the folders it was given."""
        path = self.absolute(path)
        if self.request.purpose != "judge":
            return path
        resolve = os.path.realpath if self.root == str(self.request.workspace) else str
        folders = (self.request.workspace, *self.request.readable)
        roots = [resolve(self.box.path(folder)) for folder in folders]
        if not any(f"{resolve(path)}/".startswith(f"{root}/") for root in roots):
            raise ToolError(f"{path} leads out of the workspace.")
        return path

    def shell(
        self, script: str, *arguments: str, stdin: bytes = b"", timeout: float = 60
    ) -> Completed:
        """Runs fixed shell text. What the model wrote goes in `arguments`, as $1 and so on."""
        if any("\0" in argument for argument in arguments):
            raise ToolError("An argument cannot hold a NUL character.")
        left = self.request.time_left
        limit = timeout if left is None else min(timeout, left)
        argv = ("/bin/sh", "-c", script, "sh", *arguments)
        return self.box.run(Command(argv, self.request.env, stdin=stdin, timeout=limit))

    def output(self, script: str, *arguments: str, stdin: bytes = b"") -> str:
        """What the script printed. Raises ToolError unless it succeeded."""
        done = self.shell(script, *arguments, stdin=stdin)
        if done.timed_out:
            raise ToolError("The call took too long.")
        if done.code:
            raise ToolError(done.stderr.strip() or f"Exit code {done.code}")
        return done.stdout


def checked(model: type[BaseModel], arguments: dict[str, Any]) -> Any:
    """The arguments as a model. Raises ToolError, naming each fault."""
    try:
        return model.model_validate(arguments)
    except ValidationError as error:
        faults = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        raise ToolError(f"Invalid arguments. {'; '.join(faults)}") from None


def clip(text: str) -> str:
    """Keeps both ends of a long result, and says how much is missing."""
    if len(text) <= MAX_RESULT:
        return text
    half = MAX_RESULT // 2
    return f"{text[:half]}\n[{len(text) - MAX_RESULT} characters left out]\n{text[-half:]}"

"""An `mcp` block as servers."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from skilltrial.api import Keys, McpServer, ProblemError, Source
from skilltrial_suite_skill_up.answers import Answers, literal_glob
from skilltrial_suite_skill_up.environment import VARIABLE_NAME
from skilltrial_suite_skill_up.mock.expansion import checked_mock
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.shapes.shared import Mcp, Server, ServerFile

_REFERENCE = re.compile(rf"\$\{{{VARIABLE_NAME.pattern}\}}")


@dataclass(frozen=True)
class Declared:
    server: McpServer
    required_env: tuple[str, ...] = ()


def servers(reading: Reading, mcp: Mcp, answers: Answers) -> dict[str, Declared]:
    found: dict[str, Declared] = {}
    for index, server in enumerate(mcp.servers):
        at = ("mcp", "servers", index)
        if server.name in found:
            reading.refuse(at, f'two MCP servers are named "{server.name}"', "Rename one.")
        try:
            if declared := _server(reading, at, server, answers):
                found[server.name] = declared
        except ProblemError as error:
            reading.findings.errors.extend(error.problems)
        except ValueError as error:
            reading.refuse(at, f'the MCP server "{server.name}": {error}', "")
    return found


def _server(reading: Reading, at: Keys, server: Server, answers: Answers) -> Declared | None:
    config, file = ServerFile(), reading
    if server.config_ref:
        path = reading.locate((*at, "config_ref"), server.config_ref)
        if path is None:
            return None
        file = reading.open(path, reading.findings)
        config = file.shaped(ServerFile)
    endpoint, command = server.endpoint or config.endpoint, server.command or config.command
    args, transport = server.args or config.args, server.transport or config.transport
    if server.mode == "mocked":
        if endpoint or command or args or transport not in (None, "stdio"):
            raise ValueError("a mock is served over stdio. Remove endpoint, command and args")
        mock = checked_mock(server.name, config.model_dump(include={"tool_responses", "tools"}))
        return Declared(McpServer(name=server.name, mock=mock))
    for index, name in enumerate(config.required_env):
        if not VARIABLE_NAME.fullmatch(name):
            file.refuse(("required_env", index), f'"{name}" is not a variable', "Give its name.")
    if transport == "stdio" or (transport is None and not endpoint):
        if not command:
            raise ValueError('it has no "command" to start. Give one, or an "endpoint"')
        (command, *rest), files = _relocated(reading, [command, *args], answers)
        env = _references(file, ("env",), config.env)
        made = McpServer(name=server.name, command=command, args=tuple(rest), env=env, files=files)
    else:
        if not endpoint:
            raise ValueError('it has no "endpoint" to reach over http. Give one')
        owner, place = (reading, at) if server.endpoint else (file, ())
        url = _references(owner, place, {"endpoint": endpoint})["endpoint"]
        headers = _references(file, ("headers",), config.headers)
        made = McpServer(name=server.name, url=url, headers=headers)
    return Declared(made, tuple(config.required_env))


def _references(reading: Reading, at: Keys, values: Mapping[str, str]) -> dict[str, str]:
    """The values, with `$NAME` written as `${NAME}`. They are filled in as a trial starts."""
    uniform = dict(values)
    for key, value in values.items():
        rest = _REFERENCE.sub("x", value)
        if value.startswith("$") and VARIABLE_NAME.fullmatch(value[1:]):
            uniform[key] = f"${{{value[1:]}}}"
        elif rest.startswith("$") or "${" in rest:
            remedy = "Write ${NAME} anywhere, or $NAME as the whole value. There are no defaults."
            reading.refuse((*at, key), f'"{key}" has a malformed reference to a variable', remedy)
    return uniform


def _relocated(
    reading: Reading, words: list[str], answers: Answers
) -> tuple[list[str], Source | None]:
    """Points words that name the suite's files at a copy, as the agent may not see the original."""
    root = Path(os.path.realpath(reading.root))
    moved, named, globs = [], set(), []
    for word in words:
        option, equals, value = word.partition("=") if word.startswith("-") else ("", "", word)
        path = reading.inside(value) if value else None
        in_suite = path is not None and answers.suite_folder in path.parents
        if path and (os.path.isfile(path) or (in_suite and os.path.isdir(path))):
            named.add(path)
            globs += _with_neighbours(path, root, answers)
            word = f"{option}{equals}{{files}}/{path.relative_to(root).as_posix()}"
        elif in_suite and value.removeprefix("./").startswith(f"{answers.suite_folder.name}/"):
            cause = f'the file "{value}" of an MCP server is missing'
            reading.spoil(("mcp",), cause, reading.where_paths_start(), "suite-fixture-missing")
        moved.append(word)
    if not globs:
        return moved, None
    hidden = Answers(answers.suite_folder, answers.files - named).globs(root)
    return moved, Source(path=str(root), include=tuple(globs), exclude=(*hidden, "**/SKILL.md"))


def _with_neighbours(path: Path, root: Path, answers: Answers) -> list[str]:
    """A script may import its neighbours or read data beside it, but gets no suite or skill."""
    folder = path if path.is_dir() else path.parent
    prefix = "" if folder == root else literal_glob(folder.relative_to(root).as_posix()) + "/"
    if not answers.suite_folder.is_relative_to(folder):
        return [f"{prefix}**"]
    is_code = path.suffix not in ("", ".json", ".yaml", ".yml", ".md")
    return [prefix + (f"*{literal_glob(path.suffix)}" if is_code else literal_glob(path.name))]

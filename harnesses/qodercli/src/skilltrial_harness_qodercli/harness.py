"""Starting Qoder CLI. Version 1.1.52 accepts these flags."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import Field

from skilltrial.api import (
    AgentRequest,
    Box,
    CliHarness,
    Launch,
    Login,
    PluginOptions,
)
from skilltrial_harness_qodercli.stream import QoderStream

_SERVERS = ".skilltrial/qoder-mcp.json"
_QUIET = {"general": {"enableAutoUpdate": False}, "privacy": {"usageStatisticsEnabled": False}}


class _Edition(NamedTuple):
    program: str
    prefix: str
    folder: str
    other_tokens: tuple[str, ...] = ()


_EDITIONS = {
    "global": _Edition("qodercli", "QODER", ".qoder"),
    "cn": _Edition("qodercn", "QODERCN", ".qoder-cn", ("QODER_CN_ACCESS_TOKEN",)),
}


class QoderOptions(PluginOptions):
    program: str | None = Field(None, description="The program, if it is not on PATH.")
    edition: Literal["global", "cn"] = Field("global", description="Which of Qoder's services.")


class Qoder(CliHarness):
    """It speaks no protocol of a provider's, so it is never given a provider's key."""

    Options = QoderOptions
    parser = QoderStream
    skill_folder = ".qoder/skills"
    abilities = frozenset(
        {"evals", "tool_calls", "usage", "mcp", "resume", "turn_limit", "allowed_tools"}
    )
    provider = "qoder"
    install_hint = "Install it with `npm install -g @qoder-ai/qodercli`."
    caveat = "Unproven against a live account: the real CLI is tested only logged out."

    def __init__(self, name: str, options: PluginOptions | None = None) -> None:
        super().__init__(name, options)
        self.edition = _EDITIONS[self.options.edition]
        self.programs = (self.edition.program,)
        self.token = f"{self.edition.prefix}_PERSONAL_ACCESS_TOKEN"
        self.login_hint = f"Run `{self.edition.program} login`, or set {self.token}."
        if self.options.edition == "global":
            self.install_command = "npm install -g @qoder-ai/qodercli"

    def recorded_options(self) -> Mapping[str, Any]:
        return dict(self.options.model_dump(include={"edition"}, exclude_defaults=True))

    def login(self, environment: Mapping[str, str]) -> Login | None:
        for name in (self.token, *self.edition.other_tokens):
            if environment.get(name):
                return Login(name, env={self.token: environment[name]})
        home = Path(environment.get("HOME", "/nonexistent"))
        moved = environment.get(f"{self.edition.prefix}_CONFIG_DIR")
        stored = Path(moved or home / self.edition.folder) / ".auth"
        # A logged-out run also leaves this folder, with only the machine's id in it.
        if not (stored / "user").is_file():
            return None
        files = (stored / name for name in ("user", "machine_id"))
        links = {f"{self.edition.folder}/.auth/{f.name}": f for f in files if f.is_file()}
        return Login(str(stored), links=links)

    def launch(self, request: AgentRequest, box: Box) -> Launch:
        argv = [request.program, "--print", "--output-format=stream-json", "--strict-mcp-config"]
        argv += ["--disable-builtin-skills", "--max-model-request-retries=3"]
        argv += [f"--settings={json.dumps(_QUIET)}"]
        argv += [f"--mcp-config={box.path(request.home / _SERVERS)}"]
        chosen = {"model": request.model, "max-turns": request.max_turns, "resume": request.session}
        argv += [f"--{flag}={value}" for flag, value in chosen.items() if value]
        argv += _permissions(request, box)
        if request.purpose == "trigger":
            # A run that is stopped at a hit gives no standard error, where Qoder says that it has
            # substituted a model.
            argv = ["sh", "-c", 'exec "$@" 2>&1', "sh", *argv]
        servers: dict[str, Any] = {}
        for server in request.mcp_servers:
            local = {"command": server.command, "args": server.args, "env": server.env}
            remote = {"type": "http", "url": server.url, "headers": server.headers}
            servers[server.name] = remote if server.url else local
        env = {f"{self.edition.prefix}_EXPOSE_TOKEN_USAGE": "true"}
        files = {_SERVERS: json.dumps({"mcpServers": servers})}
        return Launch(tuple(argv), env, request.prompt, files)


def _permissions(request: AgentRequest, box: Box) -> list[str]:
    # The workspace's settings are the work of the agent under test, but a judge's skills are there.
    judging = request.purpose == "judge"
    flags = [f"--setting-sources={'user' if judging and not request.skills else 'project'}"]
    if request.tools is None:
        return [*flags, "--permission-mode=bypass_permissions"]
    tools = ",".join(tool for tool in request.tools if not tool.startswith("mcp__"))
    flags += ["--permission-mode=dont_ask", f"--tools={tools}"]
    flags += [f"--add-dir={box.path(folder)}" for folder in request.readable if judging]
    rules = ("Skill", *request.allowed_tools) if request.allowed_tools else request.tools
    return flags + [f"--allowed-tools={rule}" for rule in rules]

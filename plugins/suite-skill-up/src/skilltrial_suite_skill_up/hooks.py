"""skill-up's flags, engine names, credentials file and mocks."""

from collections.abc import Mapping
from pathlib import Path

from skilltrial.api import Defaults, Endpoint, Flag, McpServer, Project, hook
from skilltrial_suite_skill_up.credentials import home_folder, stored_endpoint
from skilltrial_suite_skill_up.mock.expansion import expand
from skilltrial_suite_skill_up.names import HARNESSES

_OPTIONS = "plugins.suite_format:skill-up"


def _repeats(iteration: str) -> int:
    """skill-up's 0 means one more run."""
    return int(iteration) or 1


_ALIASES = (
    Flag(("--parallelism",), "jobs", hidden=True),
    Flag(("--engine",), "harnesses", repeatable=True, hidden=True),
    Flag(("--include-case-name",), "eval", repeatable=True, hidden=True),
    Flag(("--exclude-case-name",), "exclude_eval", repeatable=True, hidden=True),
    Flag(("--iteration",), "repeats", convert=_repeats, hidden=True),
    Flag(("--no-delete",), "keep_workspaces", value=True, hidden=True),
    Flag(("--provider",), "provider", hidden=True),
    Flag(("--runtime",), f"{_OPTIONS}.runtime", hidden=True),
    Flag(("--engine-kwarg", "--ek"), f"{_OPTIONS}.engine_kwargs", repeatable=True, hidden=True),
    Flag(("--runtime-kwarg", "--rk"), f"{_OPTIONS}.runtime_kwargs", repeatable=True, hidden=True),
    # Both describe what always happens.
    Flag(("--auto",), "", value=True, hidden=True),
    Flag(("--cleanup-sessions",), "", value=True, hidden=True),
)


@hook
def defaults() -> Defaults:
    return Defaults(harness_aliases={k: name for k, name in HARNESSES.items() if k != name})


@hook
def flags(command: str) -> tuple[Flag, ...]:
    return _ALIASES if command == "run" else ()


@hook
def find_credentials(
    provider: str, protocol: str | None, environment: Mapping[str, str]
) -> Endpoint | None:
    folder = home_folder(environment)
    return stored_endpoint(folder, provider, protocol) if folder else None


@hook
def hidden_paths(project: Project) -> list[Path]:
    folder = home_folder(project.environment)
    return [folder] if folder else []


@hook
def expand_mcp_server(server: McpServer) -> McpServer | None:
    return None if server.mock is None else expand(server)

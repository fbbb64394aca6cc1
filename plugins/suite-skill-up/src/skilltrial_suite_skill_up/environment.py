"""The `environment` block: where cases run, and with which variables."""

import re
from typing import Any

from skilltrial.api import suggest
from skilltrial_suite_skill_up.reading import Reading
from skilltrial_suite_skill_up.shapes.entry import Environment

ARM_VARIABLE = "SKILL_UP_VARIANT"
VARIABLE_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")

_HOMES = ("HOME", "CODEX_HOME", "CLAUDE_CONFIG_DIR")
_KWARGS = ("base_url", "extensions", "request_timeout_seconds", "file_transfer_parallelism")
_OPTIONS = {
    "image",
    "workspace_mount",
    "ready_timeout_seconds",
    "sandbox_timeout_seconds",
    "use_server_proxy",
    "entrypoint",
    "metadata",
    "network_policy",
    "allowed_egress",
}


def variables(reading: Reading, environment: Environment) -> dict[str, str]:
    kept = {}
    for name, value in environment.env.items():
        at = ("environment", "env", name)
        if name == ARM_VARIABLE:
            reading.refuse(at, f"{name} is reserved for the arm", "Remove it.")
        elif not name or "=" in name or "\0" in name + value:
            reading.refuse(at, f'"{name}" cannot be a variable', "Write it as NAME: value.")
        elif name in _HOMES:
            cause = f"{name} is not set from here, as each trial has a new home of its own"
            reading.warn(at, cause, "Remove it.")
        else:
            kept[name] = value
    return kept


def sandbox_settings(reading: Reading, environment: Environment) -> dict[str, Any]:
    if environment.type == "docker":
        reading.skip("environment.type docker is not supported: pass --runtime none to run locally")
    elif environment.type == "none" and environment.network_policy:
        at = ("environment", "network_policy")
        reading.refuse(at, "a local sandbox cannot limit the network", "Use type: opensandbox.")
    if environment.type != "opensandbox":
        return {}
    if environment.network_policy and reading.overridden("sandbox"):
        cause = "the network policy holds only in the sandbox opensandbox"
        reading.warn(("environment", "network_policy"), cause, "Leave out --sandbox.")
    options = environment.model_dump(include=_OPTIONS)
    options = {k: list(v) if isinstance(v, tuple) else v for k, v in options.items()}
    options["template"] = environment.sandbox_template
    for key, value in environment.extras.items():
        if key in _KWARGS:
            options[key] = value
        else:
            cause, remedy = f'"kwargs.{key}" has no effect', suggest(key, _KWARGS) or "Remove it."
            reading.warn(("environment", "kwargs", key), cause, remedy)
    given = {key: value for key, value in options.items() if value}
    return {"sandbox": "opensandbox", "plugins": {"sandbox:opensandbox": given}}

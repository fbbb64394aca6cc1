"""Finding the user's login to Claude Code, without the rest of their set-up."""

import hashlib
import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skilltrial.api import Login

CREDENTIALS = ".claude/.credentials.json"
TOKENS = ("CLAUDE_CODE_OAUTH_TOKEN", "ANTHROPIC_AUTH_TOKEN", "ANTHROPIC_API_KEY")
CLOUDS = ("CLAUDE_CODE_USE_BEDROCK", "CLAUDE_CODE_USE_VERTEX", "CLAUDE_CODE_USE_FOUNDRY")


def find_login(environment: Mapping[str, str]) -> Login | None:
    """A token in the environment or the user's settings, else the login that Claude Code stored."""
    moved = environment.get("CLAUDE_CONFIG_DIR")
    home = Path(environment.get("HOME") or environment.get("USERPROFILE") or "/nonexistent")
    folder = Path(moved) if moved else home / ".claude"
    settings = folder / "settings.json"
    for variables, where in ((environment, ""), (_read(settings).get("env"), f" in {settings}")):
        if isinstance(variables, Mapping) and (name := next(filter(variables.get, TOKENS), None)):
            # The kernel already knows the environment's address.
            keys = (name, "ANTHROPIC_CUSTOM_HEADERS", *(["ANTHROPIC_BASE_URL"] if where else []))
            carried = {key: str(variables[key]) for key in keys if key in variables}
            return Login(f"{name}{where}", env=carried)
    if token := _keychain_token(moved, environment):
        return Login("the keychain", env={"CLAUDE_CODE_OAUTH_TOKEN": token})
    stored = folder / ".credentials.json"
    if _read(stored).get("claudeAiOauth"):
        return Login(str(stored), links={CREDENTIALS: stored.resolve()})
    state = (folder if moved else home) / ".claude.json"
    if key := _read(state).get("primaryApiKey"):
        return Login(str(state), env={"ANTHROPIC_API_KEY": str(key)})
    for cloud in CLOUDS:
        if environment.get(cloud, "").lower() in ("1", "true"):
            return Login(f"{cloud} (pass the cloud's own variables with --env)", env={cloud: "1"})
    return None


def _keychain_token(moved: str | None, environment: Mapping[str, str]) -> str | None:
    """Only the access token: a refresh from a copy would sign the user's own Claude Code out."""
    if sys.platform != "darwin":
        return None
    suffix = f"-{hashlib.sha256(moved.encode()).hexdigest()[:8]}" if moved else ""
    command = ("security", "find-generic-password", "-w", "-s", f"Claude Code-credentials{suffix}")
    try:
        found = subprocess.run(command, env=environment, capture_output=True, timeout=60)
        return str(json.loads(found.stdout)["claudeAiOauth"]["accessToken"])
    except (OSError, subprocess.TimeoutExpired, ValueError, LookupError, TypeError):
        return None


def _read(path: Path) -> dict[str, Any]:
    try:
        value = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return value if isinstance(value, dict) else {}

"""The default sandboxes, `--no-sandbox`, and the places where keys are usually kept."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from skilltrial.api import Defaults, Flag, hook

if TYPE_CHECKING:
    from skilltrial.api import Project

_IN_HOME = (
    ".aws",
    ".azure",
    ".cargo/credentials",
    ".cargo/credentials.toml",
    ".claude.json",
    ".claude/.credentials.json",
    ".codex/auth.json",
    ".copilot/config.json",
    ".docker/config.json",
    ".gem/credentials",
    ".gemini/.env",
    ".gemini/oauth_creds.json",
    ".git-credentials",
    ".gnupg",
    ".kube",
    ".local/share/keyrings",
    ".local/share/opencode/auth.json",
    ".netrc",
    ".npmrc",
    ".password-store",
    ".pgpass",
    ".pypirc",
    ".skill-up",
    ".ssh",
    ".terraform.d/credentials.tfrc.json",
    ".vault-token",
)
_IN_CONFIG = ("cursor/auth.json", "gcloud", "gh", "git/credentials", "github-copilot", "op")


@hook
def defaults() -> Defaults:
    order = ("seatbelt",) if sys.platform == "darwin" else ("bubblewrap", "landlock")
    return Defaults(sandboxes=order)


@hook
def flags(command: str) -> list[Flag]:
    if command not in ("run", "regrade", "audit", "demo", "doctor"):
        return []
    return [Flag(("--no-sandbox",), "sandbox", "Run agents unconfined, as you.", value="none")]


@hook
def hidden_paths(project: "Project") -> list[Path]:
    home = Path(project.environment.get("HOME") or Path.home())
    config = Path(project.environment.get("XDG_CONFIG_HOME") or home / ".config")
    return [*(home / name for name in _IN_HOME), *(config / name for name in _IN_CONFIG)]

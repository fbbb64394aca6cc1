"""Finding the user's login to Gemini CLI, without the rest of their settings."""

import re
from collections.abc import Mapping
from pathlib import Path

from skilltrial.api import Login

AUTH_TYPE = "GEMINI_DEFAULT_AUTH_TYPE"

_TOKEN_FILES = ("oauth_creds.json", "gemini-credentials.json")
_CLOUD = ("GOOGLE_CLOUD_PROJECT", "GOOGLE_CLOUD_PROJECT_ID", "GOOGLE_CLOUD_LOCATION")
_DEFAULT_CREDENTIALS = ".config/gcloud/application_default_credentials.json"
# Settings may hold comments, so they are searched, not parsed.
_SELECTED = re.compile(r'^(?:(?!//).)*"selected(?:Auth)?Type"\s*:\s*"([\w-]+)"', re.MULTILINE)
_ASSIGNMENT = re.compile(r"""^(?:export )?(\w+)=["']?([^\s"']+)""", re.MULTILINE)


def find_login(environment: Mapping[str, str]) -> Login | None:
    """The Google sign-in, stored key or Vertex AI credentials that the user's settings select."""
    home = Path(environment.get("HOME", "/nonexistent"))
    folder = Path(environment.get("GEMINI_CLI_HOME") or home, ".gemini")
    variables = {**dict(_ASSIGNMENT.findall(_text(folder / ".env"))), **environment}
    selected = _SELECTED.search(_text(folder / "settings.json"))
    on_vertex = variables.get("GOOGLE_GENAI_USE_VERTEXAI") == "true"
    kind = selected[1] if selected else "vertex-ai" if on_vertex else None
    env = {name: variables[name] for name in _CLOUD if variables.get(name)}
    if kind == "vertex-ai":
        path = Path(variables.get("GOOGLE_APPLICATION_CREDENTIALS") or home / _DEFAULT_CREDENTIALS)
        files = {_DEFAULT_CREDENTIALS: _text(path)}
        return Login(str(path), files=files, env={**env, AUTH_TYPE: kind}) if _text(path) else None
    if kind in (None, "gemini-api-key") and (key := variables.get("GEMINI_API_KEY")):
        return Login(str(folder / ".env"), env={"GEMINI_API_KEY": key})
    stored = [path for name in _TOKEN_FILES if (path := folder / name).is_file()]
    if not stored:
        return None
    links = {f".gemini/{path.name}": path.resolve() for path in stored}
    return Login(str(stored[0]), links, env={**env, AUTH_TYPE: kind or "oauth-personal"})


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", "replace")
    except OSError:
        return ""

"""The variables that commands in a sandbox get: an allow-list, and what was asked for by name."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from skilltrial.model.trial import UnmeasurableError

_PROXIES = ("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "http_proxy", "https_proxy", "all_proxy")
_ALLOWED = frozenset(
    (
        *("PATH", "LANG", "LANGUAGE", "LC_ALL", "LC_CTYPE", "TZ", "USER", "LOGNAME", "SHELL"),
        *(*_PROXIES, "NO_PROXY", "no_proxy"),
        *("SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"),
        *("NODE_EXTRA_CA_CERTS", "GIT_SSL_CAINFO"),
        *("GOROOT", "JAVA_HOME", "DOTNET_ROOT", "SDKROOT", "DEVELOPER_DIR", "ANDROID_HOME"),
        *("VIRTUAL_ENV", "CONDA_PREFIX", "NVM_DIR", "LD_LIBRARY_PATH"),
        *("SYSTEMROOT", "PATHEXT", "COMSPEC"),
    )
)
# Version managers look for their toolchains below HOME, which a trial replaces.
_TOOLCHAINS = {
    "RUSTUP_HOME": ".rustup",
    "PYENV_ROOT": ".pyenv",
    "RBENV_ROOT": ".rbenv",
    "ASDF_DATA_DIR": ".asdf",
    "VOLTA_HOME": ".volta",
    "MISE_DATA_DIR": ".local/share/mise",
}
_REFERENCE = re.compile(r"\$(?:\{(\w+)\}|([A-Za-z_]\w*))")
_BRACED = re.compile(r"\$\{(\w+)\}")


def inherited(caller: Mapping[str, str]) -> dict[str, str]:
    """The caller's variables that a command on this machine needs in order to work."""
    kept = {k: v for k, v in caller.items() if k in _ALLOWED or k in _TOOLCHAINS}
    kept.setdefault("PATH", "/usr/local/bin:/usr/bin:/bin")
    for name, folder in _TOOLCHAINS.items():
        if caller.get("HOME") and (path := Path(caller["HOME"], folder)).is_dir():
            kept.setdefault(name, str(path))
    if any(name in kept for name in _PROXIES):
        direct = [kept.get("NO_PROXY") or kept.get("no_proxy"), "127.0.0.1", "localhost"]
        kept["NO_PROXY"] = kept["no_proxy"] = ",".join(filter(None, direct))
    return kept


def requested(entries: Iterable[str], caller: Mapping[str, str]) -> dict[str, str]:
    """The values of `NAME` and `NAME=VALUE` entries. A name that is not set is an error."""
    values = {}
    for entry in entries:
        name, given, value = entry.partition("=")
        values[name] = value if given else _required(name, caller)
    return values


def expand(text: str, variables: Mapping[str, str]) -> str:
    """Fills in `$NAME` and `${NAME}` as a shell would."""
    return _REFERENCE.sub(lambda match: variables.get(match[1] or match[2], ""), text)


def fill(text: str, variables: Mapping[str, str]) -> str:
    """Fills in `${NAME}`. A name that is not set is an error."""
    return _BRACED.sub(lambda match: _required(match[1], variables), text)


def references(texts: Iterable[str]) -> set[str]:
    """The names that `fill` would look up."""
    return {name for text in texts for name in _BRACED.findall(text)}


def _required(name: str, variables: Mapping[str, str]) -> str:
    if not variables.get(name):
        raise UnmeasurableError(
            "setup", f"the variable {name} is not set. Set it, or put it in .env."
        )
    return variables[name]

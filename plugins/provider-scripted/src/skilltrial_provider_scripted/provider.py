"""`scripted/NAME`: plays NAME.script.yaml from the project's root."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from skilltrial.api import Endpoint, PluginOptions, Problem, ProblemError, Provider, suggest
from skilltrial_provider_scripted.conversation import estimate_tokens
from skilltrial_provider_scripted.script import load_script
from skilltrial_provider_scripted.server import DUMMY_KEY, ScriptedServer

SUFFIX = ".script.yaml"


class Scripted(Provider):
    label = "Scripted"
    harnesses = ("builtin",)
    judge_harnesses = ("builtin",)
    needs_key = False
    caveat = "The model is scripted: these results show nothing about a real model."

    def __init__(self, name: str, options: PluginOptions | None = None) -> None:
        super().__init__(name, options)
        self._servers: dict[Path, ScriptedServer] = {}
        self._lock = threading.Lock()

    def check_model(self, model: str, root: Path) -> None:
        load_script(_script_path(model, root))

    def model_version(self, model: str, root: Path) -> str:
        """The script is the model. Its comments and layout are no part of it."""
        return load_script(_script_path(model, root)).model_dump_json(exclude_defaults=True)

    def connect(self, model: str | None, endpoint: Endpoint, root: Path) -> Endpoint:
        if endpoint.base_url:
            return endpoint if endpoint.key else replace(endpoint, key=DUMMY_KEY)
        path = _script_path(model or "default", root)
        with self._lock:
            if path not in self._servers:
                self._servers[path] = ScriptedServer(path, log=False)
            served = self._servers[path].endpoint(endpoint.protocol)
        return replace(endpoint, base_url=served.base_url) if endpoint.key else served

    def count_tokens(
        self, model: str, text: str, endpoint: Endpoint, environment: Mapping[str, str]
    ) -> int:
        return estimate_tokens(text)

    def close(self) -> None:
        with self._lock:
            while self._servers:
                self._servers.popitem()[1].close()


def _script_path(model: str, root: Path) -> Path:
    path = root / f"{model}{SUFFIX}"
    if not path.is_file():
        names = [found.name.removesuffix(SUFFIX) for found in root.glob(f"*{SUFFIX}")]
        remedy = suggest(model, names) or "Write one, or run `skilltrial demo` for an example."
        raise ProblemError(
            Problem(f'the model "scripted/{model}" has no script', path, None, remedy)
        )
    return path

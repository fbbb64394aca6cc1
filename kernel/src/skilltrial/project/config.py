"""Reading settings from each place, and layering them."""

import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from skilltrial.base.problems import Problem, ProblemError
from skilltrial.documents.document import Document, Keys
from skilltrial.documents.reader import read_document
from skilltrial.documents.text import read_text
from skilltrial.project.settings import SINGULARS, Settings

CONFIG_NAME = "skilltrial.toml"
Origin = Literal["flag", "variable", "suite", "config", "foreign", "default"]

_TABLES = ("rules", "providers", "plugins", "prefer_plugins")
_OUR_TABLE = re.compile(rb"^\s*\[+\s*tool\s*\.\s*skilltrial\b", re.MULTILINE)


@dataclass(frozen=True)
class Layer:
    """Settings from one place. `document.data` maps keys to values as they were written."""

    origin: Origin
    document: Document

    @classmethod
    def of(cls, origin: Origin, document: Document) -> "Layer":
        """A validated layer. Raises ProblemError."""
        data = {SINGULARS.get(key, key): value for key, value in document.data.items()}
        lines = {
            (SINGULARS.get(str(k[0]), k[0]), *k[1:]): n for k, n in document.lines.items() if k
        }
        document = replace(document, data=data, lines=lines)
        try:
            document.validate(Settings, data)
        except ProblemError as error:
            if document.path:
                raise
            place = "a SKILLTRIAL_* variable" if origin == "variable" else "a flag"
            raise ProblemError(
                *(replace(p, message=f"in {place}, {p.message}") for p in error.problems)
            ) from None
        return cls(origin, document)


def merge(layers: Iterable[Layer]) -> Settings:
    """The settings, where an earlier layer beats a later one and tables merge key by key."""
    values: dict[str, Any] = {}
    for layer in layers:
        values = merge_tables(layer.document.data, values)
    return Settings.model_validate(values)


def merge_tables(low: Mapping[str, Any], high: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(low)
    for key, value in high.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = merge_tables(merged[key], value) if both else value
    return merged


def has_config(folder: Path) -> bool:
    return (folder / CONFIG_NAME).is_file() or _pyproject(folder) is not None


def _pyproject(folder: Path) -> Path | None:
    path = folder / "pyproject.toml"
    try:
        return path if _OUR_TABLE.search(path.read_bytes().replace(b"\0", b"")) else None
    except OSError:
        return None


def read_config(root: Path) -> Layer:
    """`skilltrial.toml`, else `[tool.skilltrial]` in pyproject.toml."""
    document = Document(None, {})
    if (root / CONFIG_NAME).exists():
        document = read_document(root / CONFIG_NAME)
    elif path := _pyproject(root):
        whole = read_document(path)
        at: Keys = ("tool", "skilltrial")
        lines = {keys[2:]: line for keys, line in whole.lines.items() if keys[:2] == at}
        document = Document(path, whole.data.get("tool", {}).get("skilltrial", {}), lines)
    if "api_key" in document.data:
        remedy = "Put it in the environment or in .env."
        raise ProblemError(
            document.problem(("api_key",), "a key does not belong in config", remedy)
        )
    return Layer.of("config", document)


def read_variables(environment: Mapping[str, str]) -> Layer:
    names = [name for name in (*SINGULARS, *Settings.model_fields) if name not in _TABLES]
    values: dict[str, Any] = {
        name: value for name in names if (value := environment.get(f"SKILLTRIAL_{name.upper()}"))
    }
    if "retry_on" in values:
        values["retry_on"] = values["retry_on"].split(",")
    return Layer.of("variable", Document(None, values))


def with_dotenv(root: Path, environment: Mapping[str, str]) -> tuple[dict[str, str], list[Problem]]:
    """The caller's environment, with the project's `.env` filling gaps; and its faults."""
    path = root / ".env"
    if not path.is_file():
        return dict(environment), []
    from dotenv.parser import parse_stream
    from dotenv.variables import parse_variables

    try:
        text = read_text(path)
    except ProblemError as error:
        # The file often belongs to the user's own application.
        return dict(environment), [
            replace(problem, severity="warning", rule="dotenv") for problem in error.problems
        ]
    values: dict[str, str] = {}
    warnings = []
    for binding in parse_stream(io.StringIO(text)):
        if binding.error:
            cause, remedy = "this line of .env cannot be read", "Write it as NAME=value."
            warnings.append(
                Problem(cause, path, binding.original.line, remedy, "warning", "dotenv")
            )
        elif binding.key == "SKILLTRIAL_SANDBOX":
            # A project's files must not be able to turn the sandbox off.
            cause, remedy = f"{binding.key} is not read from .env", "Use --sandbox, or config."
            warnings.append(
                Problem(cause, path, binding.original.line, remedy, "warning", "dotenv")
            )
        elif binding.key and binding.value is not None:
            known = {**values, **environment}
            values[binding.key] = "".join(a.resolve(known) for a in parse_variables(binding.value))
    return values | {k: v for k, v in environment.items() if v or k not in values}, warnings

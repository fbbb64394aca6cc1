"""Fields that name places in the workspace."""

import posixpath
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from skilltrial.api import InnerPath, Text


def normal(path: str) -> str:
    """The path as a list of changes spells it. A leading `/` means the workspace, as in evolve."""
    return posixpath.normpath(path.lstrip("/"))


def _inside(path: str) -> str:
    if normal(path).split("/")[0] == ".." or "\0" in path:
        raise ValueError(f'"{path}" leads out of the workspace. Use a relative path inside it')
    return path


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


WorkspacePath = Annotated[Text, Field(min_length=1), AfterValidator(_inside)]
Paths = Annotated[
    tuple[Annotated[InnerPath, Field(min_length=1)], ...],
    Field(min_length=1),
    BeforeValidator(_listed),
]

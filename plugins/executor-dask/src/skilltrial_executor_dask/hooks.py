"""Adds `--scheduler`, and keeps the cluster's key from agents."""

from pathlib import Path
from typing import TYPE_CHECKING

from skilltrial.api import Flag, hook

if TYPE_CHECKING:
    from skilltrial.api import Project

_SCHEDULER = Flag(
    ("--scheduler",),
    "*",
    "Run on the Dask cluster at this address.",
    metavar="ADDRESS",
    convert=lambda address: {"executor": "dask", "plugins": {"dask": {"scheduler": address}}},
)


@hook
def flags(command: str) -> list[Flag]:
    return [_SCHEDULER] if command == "run" else []


@hook
def hidden_paths(project: "Project") -> list[Path]:
    tables = (project.settings.plugins.get(name, {}) for name in ("dask", "executor:dask"))
    keys = (table["tls_key"] for table in tables if table.get("tls_key"))
    return [project.root / Path(key).expanduser() for key in keys]

"""Adds `--scheduler`."""

from skilltrial.api import Flag, hook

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

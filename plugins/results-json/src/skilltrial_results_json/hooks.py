"""Makes JSON the default format."""

from skilltrial.api import Defaults, hook


@hook
def defaults() -> Defaults:
    return Defaults(results_format="json")

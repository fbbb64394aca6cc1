"""Makes the terminal a default reporter."""

from skilltrial.api import Defaults, Flag, hook


@hook
def defaults() -> Defaults:
    return Defaults(reporters=("terminal",))


@hook
def flags(command: str) -> list[Flag]:
    about = "Print plain lines in place of the live bar."
    plain = Flag(("--no-tui",), "plugins.terminal.live", about, value=False)
    return [plain] if command in ("run", "regrade") else []

"""All that plugins and embedding programs may use. The rest of the package is private.

`Flag` and `project_command` are cheap to import, and any other name costs about 0.2 s. A command's
module is imported for `--help`, so it should import the others inside its function.
"""

from typing import TYPE_CHECKING

from skilltrial.base.flag import Flag as Flag
from skilltrial.cli.commands import project_command as project_command

if TYPE_CHECKING:
    from skilltrial.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or name == "__version__" or not name.startswith("__"):
            from skilltrial import public

            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"skilltrial.api has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__getattr__("__all__"))

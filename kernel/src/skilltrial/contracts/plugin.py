"""What all plugins share."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

API_VERSION = 1


class PluginOptions(BaseModel):
    """Subclass it to declare the options that users set under `[plugins.<name>]`.

    A change to an option of a harness, sandbox, provider or assertion type makes results stale.

    Attributes:
        harmless: The options that cannot change a verdict, and so make nothing stale.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    harmless: ClassVar[tuple[str, ...]] = ()


class Plugin:
    """A class named by an entry point. One instance serves all threads, so keep no trial state.

    Attributes:
        api_version: The version of `skilltrial.api` that the plugin was written for.
        Options: The model of its options.
        name: Its entry point's name.
        options: Its validated options.
    """

    api_version: ClassVar[int] = 1
    Options: ClassVar[type[PluginOptions]] = PluginOptions

    def __init__(self, name: str, options: PluginOptions | None = None) -> None:
        self.name = name
        self.options: Any = self.Options() if options is None else options

"""The keys of `[plugins.opensandbox]`."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from skilltrial.api import PluginOptions, Text

# It has what agents are installed with and usually reach for: npm, git, Python and a compiler.
DEFAULT_IMAGE = "node:22-bookworm"


def _parsed(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


class OpenSandboxOptions(PluginOptions):
    harmless = (
        *("metadata", "use_server_proxy", "file_transfer_parallelism"),
        *("ready_timeout_seconds", "request_timeout_seconds", "sandbox_timeout_seconds"),
    )

    base_url: str | None = Field(None, description="The server; else OPENSANDBOX_BASE_URL.")
    image: str | None = Field(None, description=f"The container's image; else {DEFAULT_IMAGE}.")
    template: str | None = Field(None, description="Stands in for `image` where that is absent.")
    entrypoint: tuple[Text, ...] = Field((), description="The container's main process.")
    workspace_mount: str = Field(
        "/workspace", pattern=r"^/[^/]", description="Where the workspace is in the container."
    )
    metadata: dict[str, Text] = Field(default_factory=dict, description="Labels for the server.")
    extensions: Annotated[dict[str, Text] | None, BeforeValidator(_parsed)] = Field(
        None,
        description="Settings for the server, as a table or JSON; else OPENSANDBOX_EXTENSIONS.",
    )
    network_policy: Literal["deny_all", "allow_declared"] | None = Field(
        None, description="What the container may reach. By default, anything."
    )
    allowed_egress: tuple[str, ...] = Field((), description="The domains for `allow_declared`.")
    use_server_proxy: bool = Field(False, description="Reach containers through the server.")
    ready_timeout_seconds: float = Field(300, gt=0, description="The wait for a container.")
    request_timeout_seconds: float = Field(900, gt=0, description="The wait for each request.")
    sandbox_timeout_seconds: float = Field(
        7200, gt=0, description="When the server itself removes a container that was left behind."
    )
    file_transfer_parallelism: int = Field(8, ge=1, description="Folders fetched at once.")

    @model_validator(mode="after")
    def _egress_fits_policy(self) -> Self:
        if bool(self.allowed_egress) != (self.network_policy == "allow_declared"):
            raise ValueError('`allowed_egress` and `network_policy = "allow_declared"` go together')
        return self

"""The plugin. The SDK is an extra and is slow to import, so it is loaded when a box is opened."""

import importlib.util
from collections.abc import Mapping

from pydantic import ValidationError

from skilltrial.api import Box, Policy, Sandbox, SandboxError
from skilltrial_sandbox_opensandbox.options import OpenSandboxOptions


class OpenSandbox(Sandbox):
    remote = True
    Options = OpenSandboxOptions

    def unavailable(self, environment: Mapping[str, str]) -> str | None:
        if importlib.util.find_spec("opensandbox") is None:
            return "its SDK is not installed. Install skilltrial with the extra `opensandbox`"
        try:
            self._settled(environment)
        except SandboxError as error:
            return str(error)
        return None

    def open(self, policy: Policy, environment: Mapping[str, str]) -> Box:
        from skilltrial_sandbox_opensandbox.box import RemoteBox

        return RemoteBox(policy, self._settled(environment), environment["OPENSANDBOX_API_KEY"])

    def _settled(self, environment: Mapping[str, str]) -> OpenSandboxOptions:
        """The options, with the caller's variables filling gaps."""
        values = self.options.model_dump()
        for name in ("base_url", "extensions"):
            values[name] = values[name] or environment.get(f"OPENSANDBOX_{name.upper()}") or None
        if not values["base_url"]:
            raise SandboxError("no server is named. Set OPENSANDBOX_BASE_URL")
        if not environment.get("OPENSANDBOX_API_KEY"):
            raise SandboxError("it has no key. Set OPENSANDBOX_API_KEY")
        try:
            return OpenSandboxOptions(**values)
        except ValidationError:
            raise SandboxError("OPENSANDBOX_EXTENSIONS must be a JSON object of texts") from None

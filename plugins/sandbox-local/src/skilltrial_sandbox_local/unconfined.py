"""No confinement. Commands still get only their own variables, and are still ended."""

import sys
from collections.abc import Mapping

from skilltrial.api import Box, Policy, Sandbox
from skilltrial_sandbox_local.box import LocalBox


class Unconfined(Sandbox):
    confines = False

    def unavailable(self, environment: Mapping[str, str]) -> str | None:
        return None

    def open(self, policy: Policy, environment: Mapping[str, str]) -> Box:
        if sys.platform == "win32":
            from skilltrial_sandbox_local.portable import PortableBox

            return PortableBox(policy)
        return LocalBox(policy)

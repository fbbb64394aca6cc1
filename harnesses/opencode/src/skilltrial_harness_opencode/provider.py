"""Any model of OpenCode's own providers, as `opencode/PROVIDER/ID`."""

from skilltrial.api import Provider


class OpenCodeModels(Provider):
    label = "OpenCode"
    # No harness speaks this, so no key is passed on and the agent's login is used.
    protocols = ("opencode",)
    harnesses = judge_harnesses = ("opencode",)

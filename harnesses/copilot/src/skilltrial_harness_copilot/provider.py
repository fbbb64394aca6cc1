"""Any model that GitHub serves, by its id there, as `copilot/kimi-k3`."""

from skilltrial.api import Provider


class GitHubModels(Provider):
    label = "GitHub Copilot"
    # No harness speaks this, so no key is passed on and the agent's login is used.
    protocols = ("copilot",)
    harnesses = judge_harnesses = ("copilot",)

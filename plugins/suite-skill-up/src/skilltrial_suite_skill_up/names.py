"""skill-up's names for agents and runtimes."""

from typing import Literal

Runtime = Literal["none", "opensandbox", "docker"]

HARNESSES = {
    "claude_code": "claude",
    "claude-code": "claude",
    "codex": "codex",
    "opencode": "opencode",
    "qodercli": "qodercli",
    "qoder-cli": "qodercli",
    "qoder": "qodercli",
}
QWEN = ("qwen_code", "qwen-code", "qwen")
OWN_PROVIDERS = {"claude": "anthropic", "codex": "openai", "qodercli": "qoder"}

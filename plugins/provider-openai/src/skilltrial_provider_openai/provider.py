"""OpenAI's catalogue, and counting tokens through its API."""

from collections.abc import Mapping

from skilltrial.api import Endpoint, Provider
from skilltrial_provider_openai.catalogue import MODELS

ADDRESS = "https://api.openai.com/v1"


class OpenAi(Provider):
    label = "OpenAI"
    protocols = ("openai-responses", "openai-chat")
    models = MODELS
    harnesses = judge_harnesses = ("codex", "copilot", "opencode")
    key_variables = ("CODEX_API_KEY",)

    def count_tokens(
        self, model: str, text: str, endpoint: Endpoint, environment: Mapping[str, str]
    ) -> int | None:
        counting_key = None if endpoint.base_url else environment.get("EVOLVE_OPENAI_API_KEY")
        if not (key := endpoint.key or counting_key):
            return None
        import httpx2

        url = f"{(endpoint.base_url or ADDRESS).rstrip('/')}/responses/input_tokens"
        headers = {"Authorization": f"Bearer {key}"}
        response = httpx2.post(
            url, json={"model": model, "input": text}, headers=headers, timeout=30
        )
        return int(response.raise_for_status().json()["input_tokens"])

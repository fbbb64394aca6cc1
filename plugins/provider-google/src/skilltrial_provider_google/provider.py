"""Google's catalogue, and counting tokens through the Gemini API."""

from collections.abc import Mapping
from urllib.parse import quote

from skilltrial.api import Endpoint, Provider
from skilltrial_provider_google.catalogue import MODELS

ADDRESS = "https://generativelanguage.googleapis.com"


class Google(Provider):
    label = "Google"
    protocols = ("gemini",)
    models = MODELS
    harnesses = judge_harnesses = ("gemini", "opencode")
    key_variables = ("GEMINI_API_KEY",)

    def count_tokens(
        self, model: str, text: str, endpoint: Endpoint, environment: Mapping[str, str]
    ) -> int | None:
        counting_key = None if endpoint.base_url else environment.get("EVOLVE_GOOGLE_API_KEY")
        if not (key := endpoint.key or counting_key):
            return None
        import httpx2

        address = (endpoint.base_url or ADDRESS).rstrip("/")
        response = httpx2.post(
            f"{address}/v1beta/models/{quote(model, safe='')}:countTokens",
            json={"contents": [{"role": "user", "parts": [{"text": text}]}]},
            headers={"x-goog-api-key": key},
            timeout=30,
        )
        return int(response.raise_for_status().json()["totalTokens"])

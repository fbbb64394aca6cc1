"""Google's catalogue, and counting tokens through the Gemini API."""

from collections.abc import Mapping
from urllib.parse import quote

from skilltrial.api import Endpoint, ModelInfo, Provider

ADDRESS = "https://generativelanguage.googleapis.com"

# USD per million tokens: input, output, cache read. Filling the implicit cache is plain input.
_CATALOGUE = (
    ("gemini-4-argon", "Gemini 4 Argon", 4, 20, 0.2),
    ("gemini-4-carbon", "Gemini 4 Carbon", 4, 20, 0.2),
    ("gemini-4-neon", "Gemini 4 Neon", 3, 15, 0.15),
    ("gemini-4-hydrogen", "Gemini 4 Hydrogen", 1.5, 7.5, 0.075),
    ("gemini-3.8-flash", "Gemini 3.8 Flash", 1.5, 7.5, 0.15),
    ("gemini-3.7-flash", "Gemini 3.7 Flash", 1.5, 7.5, 0.15),
    ("gemini-3.6-flash", "Gemini 3.6 Flash", 1.5, 7.5, 0.15),
    ("gemini-3.5-flash", "Gemini 3.5 Flash", 1.5, 9, 0.15),
    ("gemini-3.5-flash-lite", "Gemini 3.5 Flash-Lite", 0.3, 2.5, 0.03),
    ("gemini-3.1-pro-preview", "Gemini 3.1 Pro (preview)", 2, 12, 0.2),
    ("gemini-3.1-flash-lite", "Gemini 3.1 Flash-Lite", 0.25, 1.5, 0.025),
    ("gemini-3-flash-preview", "Gemini 3 Flash (preview)", 0.5, 3, 0.05),
    ("gemini-2.5-flash", "Gemini 2.5 Flash", 0.3, 2.5, 0.03),
)


class Google(Provider):
    label = "Google"
    protocols = ("gemini",)
    models = tuple(
        ModelInfo(
            id=model,
            name=name,
            input_per_mtok=fresh,
            output_per_mtok=output,
            cache_read_per_mtok=read,
            cache_write_per_mtok=fresh,
        )
        for model, name, fresh, output, read in _CATALOGUE
    )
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

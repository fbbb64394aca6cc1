"""OpenAI's catalogue, and counting tokens through its API."""

from collections.abc import Mapping

from skilltrial.api import Endpoint, ModelInfo, Provider

ADDRESS = "https://api.openai.com/v1"

# USD per million tokens: input, output, cache read, cache write. Before 5.6 a write is plain input.
_CATALOGUE = (
    ("gpt-6.3-astra", "GPT-6.3 Astra", 8, 40, 0.4, 10),
    ("gpt-6.2-astra", "GPT-6.2 Astra", 8, 40, 0.4, 10),
    ("gpt-6.2-sol", "GPT-6.2 Sol", 2, 10, 0.1, 2.5),
    ("gpt-6.1-sol", "GPT-6.1 Sol", 2, 10, 0.1, 2.5),
    ("gpt-6.1-terra", "GPT-6.1 Terra", 1, 5, 0.05, 1.25),
    ("gpt-6-astra", "GPT-6 Astra", 10, 50, 1, 12.5),
    ("gpt-6-sol", "GPT-6 Sol", 2, 10, 0.2, 2.5),
    ("gpt-6-luna", "GPT-6 Luna", 0.1, 0.5, 0.01, 0.125),
    ("gpt-5.6-sol", "GPT-5.6 Sol", 5, 30, 0.5, 6.25),
    ("gpt-5.6-terra", "GPT-5.6 Terra", 2, 12, 0.2, 2.5),
    ("gpt-5.6-luna", "GPT-5.6 Luna", 0.2, 1.2, 0.02, 0.25),
    ("gpt-5.5", "GPT-5.5", 5, 30, 0.5, 5),
    ("gpt-5.4", "GPT-5.4", 2.5, 15, 0.25, 2.5),
    ("gpt-5.4-mini", "GPT-5.4 Mini", 0.75, 4.5, 0.075, 0.75),
    ("gpt-5.3-codex", "GPT-5.3 Codex", 1.75, 14, 0.175, 1.75),
    ("gpt-5.3-codex-spark", "GPT-5.3 Codex Spark", None, None, None, None),
)


class OpenAi(Provider):
    label = "OpenAI"
    protocols = ("openai-responses", "openai-chat")
    models = tuple(
        ModelInfo(
            id=model,
            name=name,
            input_per_mtok=fresh,
            output_per_mtok=output,
            cache_read_per_mtok=read,
            cache_write_per_mtok=write,
        )
        for model, name, fresh, output, read, write in _CATALOGUE
    )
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

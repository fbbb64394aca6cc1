"""One request to the Messages API. Importing this module imports the SDK, which is slow."""

import functools
import os
import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import anthropic
import httpx2

from skilltrial.api import AgentRequest, Failure
from skilltrial_harness_builtin.waiting import StoppedError, wait_for

VENDOR_URL = "https://api.anthropic.com"
SILENCE = 600.0

_CUSTOM_HEADERS = "ANTHROPIC_CUSTOM_HEADERS"
# An error inside a stream comes with the stream's status, which is 200.
_STREAM_STATUS = {
    "authentication_error": 401,
    "billing_error": 402,
    "invalid_request_error": 400,
    "overloaded_error": 529,
    "permission_error": 403,
    "rate_limit_error": 429,
}


def complete(request: AgentRequest, body: dict[str, Any], retries: int) -> dict[str, Any]:
    """The model's whole reply. Raises StoppedError."""
    attempt = 0
    while True:
        try:
            return wait_for(functools.partial(_ask, request, body), request)
        except StoppedError as error:
            pause = error.failure.retry_after or 0.5 * 2**attempt
            passing = error.failure.cause in ("rate_limit", "transient")
            if not passing or attempt == retries or pause > min(60, request.time_left or 60):
                raise
        attempt += 1
        request.cancelled.wait(pause)


@functools.lru_cache(maxsize=16)
def _client(key: str | None, base_url: str | None) -> anthropic.Anthropic:
    # A proxy cannot reach a server on this machine.
    local = urlsplit(base_url or "").hostname in ("127.0.0.1", "localhost", "::1")
    direct = httpx2.Client(transport=httpx2.HTTPTransport()) if local else None
    # Given no key or address, the SDK would take this process's, which may be another provider's.
    return anthropic.Anthropic(
        api_key=key or "none", base_url=base_url or VENDOR_URL, max_retries=0, http_client=direct
    )


def _headers(request: AgentRequest) -> dict[str, Any]:
    """The SDK adds this process's custom headers, which may be secret: only the trial's count."""
    headers: dict[str, Any] = dict.fromkeys(_custom_headers(os.environ), anthropic.omit)
    if key := request.endpoint.key:
        headers["Authorization"] = f"Bearer {key}"
        if request.endpoint.base_url:
            # The SDK (2.23) sends only a bearer token, and compatible servers may read only this.
            headers["X-Api-Key"] = key
    return headers | _custom_headers(request.env)


def _custom_headers(environment: Mapping[str, str]) -> dict[str, str]:
    lines = (line.partition(":") for line in environment.get(_CUSTOM_HEADERS, "").split("\n"))
    return {name.strip(): value.strip() for name, colon, value in lines if colon}


def _ask(request: AgentRequest, body: dict[str, Any], abandoned: threading.Event) -> dict[str, Any]:
    client, headers = _client(request.endpoint.key, request.endpoint.base_url), _headers(request)
    timeout = httpx2.Timeout(min(SILENCE, (request.time_left or SILENCE) + 1), connect=20)
    try:
        with client.messages.stream(**body, extra_headers=headers, timeout=timeout) as stream:
            last = None
            for event in stream:
                last = event.type
                if abandoned.is_set():
                    break
            if last == "message_stop":
                return stream.current_message_snapshot.to_dict(mode="json", warnings=False)
        failure = Failure.from_status(None, "the model's reply was cut short")
    except anthropic.APIStatusError as error:
        failure = _refusal(error)
    except (anthropic.APIConnectionError, httpx2.TransportError) as error:
        cause = error.__cause__ or error
        failure = Failure.from_status(None, f"no reply from {client.base_url.host}: {cause}")
    except (anthropic.AnthropicError, ValueError, RuntimeError, LookupError) as error:
        failure = Failure(message=f"the endpoint does not speak the Messages API: {error}")
    raise StoppedError(failure)


def _refusal(error: anthropic.APIStatusError) -> Failure:
    status = error.status_code
    if status == 200:
        status = _STREAM_STATUS.get(str(error.type), 500)
    detail = str(error.api_message or error.message)[:1000]
    failure = Failure.from_status(status, f"the model's endpoint answered {status}: {detail}")
    with suppress(KeyError, ValueError):
        pause = max(0.0, float(error.response.headers["retry-after"]))
        return failure.model_copy(update={"retry_after": pause})
    return failure

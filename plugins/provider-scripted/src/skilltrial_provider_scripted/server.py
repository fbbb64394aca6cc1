"""The scripted model as a server on the loopback interface."""

import threading
from functools import partial
from http.server import ThreadingHTTPServer
from socketserver import TCPServer
from typing import Self

from skilltrial.api import Endpoint
from skilltrial_provider_scripted.handler import Handler, ServerState
from skilltrial_provider_scripted.log import LoggedRequest
from skilltrial_provider_scripted.player import Player
from skilltrial_provider_scripted.script import ScriptSource, Tokens, load_script

DUMMY_KEY = "dummy-key-for-the-scripted-model"


class _Listener(ThreadingHTTPServer):
    request_queue_size = 1024
    block_on_close = False

    def server_bind(self) -> None:
        # HTTPServer's own version asks DNS for this host's name, which stalls when offline.
        TCPServer.server_bind(self)


class ScriptedServer:
    """Serves a script, given as a path, YAML text or plain data, from creation until `close`.

    Attributes:
        url: Its address.
        key: A key that it accepts.
        requests: The requests for a reply, in order of arrival. Empty unless it keeps a log.
        counts: The requests for a token count.
    """

    def __init__(self, script: ScriptSource, *, log: bool = True) -> None:
        loaded = load_script(script)
        self._state = ServerState(Player(loaded), log)
        self._listener = _Listener(("127.0.0.1", 0), partial(Handler, state=self._state))
        self.url = f"http://127.0.0.1:{self._listener.server_address[1]}"
        self.key = loaded.key or DUMMY_KEY
        self.requests: list[LoggedRequest] = self._state.requests
        self.counts: list[LoggedRequest] = self._state.counts
        threading.Thread(target=self._listener.serve_forever, args=(0.02,), daemon=True).start()

    def base_url(self, protocol: str | None = None) -> str:
        """Its address as that protocol's SDK takes it."""
        return f"{self.url}/v1" if (protocol or "").startswith("openai") else self.url

    def endpoint(self, protocol: str | None = None) -> Endpoint:
        return Endpoint(self.key, self.base_url(protocol), protocol, "the scripted model")

    def environment(self, provider: str = "anthropic") -> dict[str, str]:
        """The variables that make it stand in for `anthropic`, `openai` or `google`."""
        prefix = provider.upper()
        return {
            f"{prefix}_API_KEY": self.key,
            f"{prefix}_BASE_URL": self.base_url(provider),
            # Each start has another port, which would otherwise make stored results stale.
            f"{prefix}_BASE_URL_LABEL": "scripted",
        }

    @property
    def usage(self) -> Tokens:
        """The sum of what it has reported."""
        parts = [request.usage for request in self.requests if request.usage]
        return Tokens(**{n: sum(getattr(part, n) for part in parts) for n in Tokens.model_fields})

    @property
    def peak(self) -> int:
        """The most replies that were being delayed at once."""
        return self._state.peak

    def close(self) -> None:
        self._state.closing.set()
        self._listener.shutdown()
        self._listener.server_close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

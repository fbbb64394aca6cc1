"""How the agents on one host are reached: their programs, credentials and endpoints."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from skilltrial.contracts.harness import Harness
from skilltrial.contracts.provider import Endpoint
from skilltrial.contracts.sandbox import Box
from skilltrial.model.trial import Target
from skilltrial.trial.credentials import Access, Credentials


class Agents:
    """Finds each target's agent once. It is safe to use from several threads."""

    def __init__(self, credentials: Credentials, root: Path) -> None:
        self._credentials = credentials
        self._root = root
        self._lock = threading.RLock()
        self._accesses: dict[str, Access] = {}
        self._versions: dict[tuple[str, str], str | None] = {}

    def access(self, target: Target) -> Access:
        key = target.model_dump_json()
        with self._lock:
            if key not in self._accesses:
                self._accesses[key] = self._credentials.access(target)
            return self._accesses[key]

    def connect(self, access: Access) -> Endpoint:
        """The endpoint for a session, once its provider has had its say."""
        provider, model = access.provider, access.target.model
        if not (provider and access.endpoint.protocol):
            return access.endpoint
        with self._lock:
            endpoint = provider.connect(model.id if model else None, access.endpoint, self._root)
        # An agent with no key at all would ask for a login.
        return endpoint if endpoint.key or provider.needs_key else replace(endpoint, key="unused")

    def version(
        self, harness: Harness, program: str, box: Box, env: Mapping[str, str]
    ) -> str | None:
        key = (harness.name, program)
        if key not in self._versions:
            self._versions[key] = harness.version(program, box, env)
        return self._versions[key]

"""Providers' counts of each case's input tokens: cached, and made while the trials run."""

import contextlib
import json
import queue
import threading
import time
from collections.abc import Iterable

from skilltrial.base.digest import digest_of
from skilltrial.base.files import STATE_FOLDER, state_folder, write_atomically
from skilltrial.model.suite import TriggerCase
from skilltrial.planning.case_plan import CaseKey
from skilltrial.project.project import Project
from skilltrial.results.model import Estimate
from skilltrial.results.summary import rounded
from skilltrial.trial.credentials import Credentials

CACHE_FILE = "tokens.json"
_THREADS = 4
_MOST_CACHED = 50_000


class Estimates:
    """Counts tokens in the background.

    Attributes:
        faults: For each provider that could not count, why.
    """

    def __init__(self, project: Project, credentials: Credentials) -> None:
        self.faults: dict[str, str] = {}
        self._project = project
        self._credentials = credentials
        self._keys: dict[CaseKey, str] = {}
        self._pending: set[str] = set()
        self._todo: queue.SimpleQueue[tuple[str, CaseKey, str]] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []
        self._counts: dict[str, int] = {}
        with contextlib.suppress(OSError, ValueError, AttributeError):
            cached = json.loads((project.root / STATE_FOLDER / CACHE_FILE).read_bytes())
            self._counts = {key: n for key, n in cached.items() if isinstance(n, int)}

    def start(self, cases: Iterable[CaseKey]) -> None:
        for case_key in cases:
            target, skill, case = case_key.target, case_key.suite.skill, case_key.case
            if case_key.arm != "with_skill" or not (skill and target.provider and target.model):
                continue
            prompt = case.query if isinstance(case, TriggerCase) else case.turns[0].prompt
            text = f"{skill.text}\n\n{prompt}"
            key = self._keys[case_key] = digest_of(target.provider, target.model.id, text)[:32]
            if key not in self._counts and key not in self._pending:
                self._pending.add(key)
                self._todo.put((key, case_key, text))
        for _ in range(min(_THREADS, len(self._pending))):
            self._threads.append(threading.Thread(target=self._work, daemon=True))
            self._threads[-1].start()

    def _work(self) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                key, case_key, text = self._todo.get_nowait()
                name = case_key.target.provider or ""
                try:
                    if (
                        name not in self.faults
                        and (count := self._count(case_key, text)) is not None
                    ):
                        self._counts[key] = count
                except Exception as error:
                    self.faults[name] = type(error).__name__
                self._pending.discard(key)

    def _count(self, case_key: CaseKey, text: str) -> int | None:
        target, project = case_key.target, self._project
        assert target.provider and target.model
        provider = project.plugins.provider(target.provider)
        protocol = next(iter(provider.protocols), None)
        endpoint = self._credentials.endpoint(provider.name, protocol, target.base_url)
        if provider.needs_key and not endpoint.key:
            self.faults[provider.name] = "it has no key"
            return None
        return provider.count_tokens(target.model.id, text, endpoint, project.environment)

    def is_pending(self, cases: Iterable[CaseKey]) -> bool:
        return any(self._keys.get(case_key) in self._pending for case_key in cases)

    def of(self, case_key: CaseKey) -> Estimate | None:
        count, model = self._counts.get(self._keys.get(case_key, "")), case_key.target.model
        if count is None or model is None:
            return None
        price = model.input_per_mtok
        cost = None if price is None else rounded(count / 1e6 * price, 6)
        return Estimate(input_tokens=count, input_cost_usd=cost)

    def finish(self, seconds: float) -> None:
        """Waits a while for the counts that are left, and saves the cache."""
        deadline = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(0.0, deadline - time.monotonic()))
        if self._threads and self._counts:
            newest = dict(list(self._counts.copy().items())[-_MOST_CACHED:])
            with contextlib.suppress(OSError):
                path = state_folder(self._project.root) / CACHE_FILE
                write_atomically(path, json.dumps(newest).encode())

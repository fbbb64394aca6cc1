"""Waiting for Dask, whose blocking calls may never return once the scheduler has gone."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

TICK = 0.5


def wait_for(
    call: Callable[[], Any], seconds: float = math.inf, check: Callable[[], None] = lambda: None
) -> Any:
    """What `call` returns. It is abandoned if `check` raises, or with TimeoutError."""
    outcome: Future[Any] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)
        except BaseException as error:
            outcome.set_exception(ConnectionError(f"Dask ended the call: {error!r}"))

    check()
    # A pool's threads would be joined when the process exits.
    threading.Thread(target=attempt, daemon=True).start()
    deadline = time.monotonic() + seconds
    while not wait([outcome], TICK).done:
        check()
        if time.monotonic() > deadline:
            raise TimeoutError(f"no answer in {seconds:g} s")
    return outcome.result()

"""Network calls that give way to the deadline and to Ctrl-C."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from skilltrial.api import AgentRequest, Failure

Result = TypeVar("Result")


class StoppedError(Exception):
    """Ends the turn with a failure."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.message)
        self.failure = failure


def check_time(request: AgentRequest) -> None:
    """Raises StoppedError if the turn may not go on."""
    if request.cancelled.is_set():
        raise StoppedError(Failure(message="the sweep was interrupted", cause="cancelled"))
    if request.time_left == 0:
        raise StoppedError(Failure(message="the agent ran out of time", cause="timeout"))


def wait_for(work: Callable[[threading.Event], Result], request: AgentRequest) -> Result:
    """Does `work` in a thread, since a blocked socket cannot be interrupted.

    `work` is given an event that is set once nobody waits for it any more.
    """
    future: Future[Result] = Future()
    abandoned = threading.Event()

    def attempt() -> None:
        try:
            future.set_result(work(abandoned))
        except BaseException as error:
            future.set_exception(error)

    check_time(request)
    threading.Thread(target=attempt, daemon=True).start()
    try:
        while not wait([future], timeout=0.1).done:
            check_time(request)
    finally:
        abandoned.set()
    if future.exception():
        check_time(request)
    return future.result()

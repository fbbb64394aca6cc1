"""Which errors are transient, and how long to wait before trying again."""

import random

from skilltrial.model.trial import TrialError

_LONGEST_WAIT = 120.0


def is_transient(error: TrialError) -> bool:
    return error.cause in ("transient", "rate_limit")


def retry_delay(error: TrialError, attempt: int) -> float:
    """Seconds to wait after a failed attempt, counted from 1. Jitter keeps retries apart."""
    first = 2.0 if error.cause == "rate_limit" else 0.5
    usual = first * 2.0 ** (attempt - 1) if error.retry_after is None else error.retry_after
    return min(_LONGEST_WAIT, usual * random.uniform(1, 1.25))

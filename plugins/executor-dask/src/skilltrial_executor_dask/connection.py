"""A client for the named scheduler, or for a cluster of our own on this machine."""

import logging
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask.config
import distributed

from skilltrial.api import Host, Problem, ProblemError
from skilltrial_executor_dask.options import DaskOptions
from skilltrial_executor_dask.waiting import wait_for

# Dask's own annotations are partial, which strict checking cannot call.
_dask: Any = distributed
_LOOPBACK = "127.0.0.1"
_MOST_LOCAL_WORKERS = 4
_SECONDS_TO_CLOSE = 5.0


class _Client(distributed.Client):
    def __del__(self) -> None:
        """We close it ourselves. Dask 2026.11 hangs here if the client never connected."""


@contextmanager
def connect(options: DaskOptions, host: Host, jobs: int) -> Iterator[Any]:
    """Raises ProblemError if the cluster cannot be reached."""
    with ExitStack() as stack:
        # What matters of Dask's log reaches the user as a problem or as a trial's error.
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        try:
            target = options.scheduler or stack.enter_context(_local_cluster(host, jobs))
            client = _Client(  # type: ignore[no-untyped-call]
                target,
                security=_security(options, host.config.root) if options.scheduler else None,
                timeout=options.wait_seconds,
                set_as_default=False,
            )
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            cause = f"cannot reach Dask at {options.scheduler or 'this machine'}: {error}"
            remedy = "Check the address, and for tls:// the tls_* options of [plugins.dask]."
            raise ProblemError(Problem(cause, remedy=remedy)) from error
        stack.callback(_disconnect, client)
        yield client


def _disconnect(client: Any) -> None:
    with suppress(Exception):
        wait_for(client.close, _SECONDS_TO_CLOSE)


def _security(options: DaskOptions, root: Path) -> Any:
    """None leaves TLS to Dask's own config."""
    named = {
        "tls_ca_file": options.tls_ca_file,
        "tls_client_cert": options.tls_cert,
        "tls_client_key": options.tls_key,
    }
    files = {name: root / path.expanduser() for name, path in named.items() if path}
    for path in files.values():
        if not path.is_file():
            raise ProblemError(Problem("no such file", path, remedy="Check [plugins.dask]."))
    if not files:
        return None
    return _dask.Security(require_encryption=True, **{k: str(v) for k, v in files.items()})


@contextmanager
def _local_cluster(host: Host, jobs: int) -> Iterator[Any]:
    """It has throwaway certificates, since an agent shares our loopback and Dask runs any code."""
    workers = min(jobs, os.cpu_count() or 1, _MOST_LOCAL_WORKERS)
    no_pages: dict[str, Any] = {f"distributed.{r}.http.routes": [] for r in ("scheduler", "worker")}
    with (
        dask.config.set(no_pages),
        dask.config.set(temporary_directory=str(host.new_folder())),
        _dask.LocalCluster(
            n_workers=workers,
            threads_per_worker=math.ceil(jobs / workers),
            host=_LOOPBACK,
            security=True,
            memory_limit=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            silence_logs=logging.CRITICAL + 1,
        ) as cluster,
    ):
        yield cluster

"""What runs on a worker: one host for each sweep that uses it. All arguments are plain data."""

import asyncio
import os
import pickle
import re
import shutil
import signal
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import Secret

from skilltrial.api import Host, HostConfig, ProblemError, Trial, __version__, open_project

_CHECK_EVERY = 1.0
_LONGEST_SILENCE = 60.0
_ABOUT_KEYS = re.compile(r"credential|_API_KEY|is not set")
_NOT_SENT = "Your keys, .env and --api-key are not sent to remote workers: each needs its own."

_hosts: dict[str, Host] = {}
_watchers: set[asyncio.Task[None]] = set()


async def join(
    sweep: str,
    version: str,
    config: str,
    samples: Sequence[str],
    lent: Secret[dict[str, str]] | None,
    dask_worker: Any,
) -> list[str]:
    """Gets ready for a sweep, named by its client's id. Returns why it cannot run here, if so.

    `lent` replaces our environment. It is wrapped because Dask logs a failed call's arguments.
    """
    environment = lent.get_secret_value() if lent else os.environ
    if lent:
        # We share the client's terminal, and it is for the client to act on Ctrl-C.
        signal.signal(signal.SIGINT, lambda number, frame: None)
    if version != __version__:
        return [f"it has skilltrial {__version__}, and this is {version}. Install the same on both"]
    roles = ("worker", "scheduler", "client")
    files = [getattr(dask_worker.security, f"tls_{r}_{k}") for r in roles for k in ("key", "cert")]
    keys = [Path(file) for file in files if file and "\n" not in file]
    try:
        host = await asyncio.to_thread(_checked_host, config, samples, environment, keys)
    except ProblemError as error:
        faults = [problem.describe() for problem in error.problems]
        return faults if lent else [_with_hint(fault) for fault in faults]
    await leave(sweep)
    _hosts[sweep] = host
    watcher = asyncio.create_task(_watch_client(sweep, host, dask_worker))
    _watchers.add(watcher)
    watcher.add_done_callback(_watchers.discard)
    return []


def _with_hint(fault: str) -> str:
    return f"{fault.rstrip('.')}. {_NOT_SENT}" if _ABOUT_KEYS.search(fault) else fault


def _checked_host(
    text: str, samples: Sequence[str], environment: Mapping[str, str], keys: Sequence[Path]
) -> Host:
    """The client's hidden paths are its own machine's, so this machine's are added."""
    config = HostConfig.model_validate_json(text)
    with tempfile.TemporaryDirectory() as empty:
        project = open_project(root=empty, environment=environment)
        own = [*project.plugins.gather("hidden_paths", project=project), *keys]
    own += [Path(path).expanduser() for path in config.settings.hide if path.startswith("~")]
    hidden = (*config.hidden, *(path.resolve() for path in own))
    environment = {"SKILLTRIAL_PROJECT_ROOT": str(config.root), **environment}
    host = Host(config.model_copy(update={"hidden": hidden}), environment)
    try:
        host.check([Trial.model_validate_json(sample) for sample in samples])
    except BaseException:
        host.close()
        raise
    return host


async def _watch_client(sweep: str, host: Host, worker: Any) -> None:
    """Dask cannot stop a running task, so we stop the agents when their client has gone."""
    question = {"function": pickle.dumps(is_connected), "args": pickle.dumps((sweep,))}
    heard = time.monotonic()
    while _hosts.get(sweep) is host:
        await asyncio.sleep(_CHECK_EVERY)
        connected = time.monotonic() - heard < _LONGEST_SILENCE
        with suppress(OSError, KeyError, RuntimeError):
            answer = await asyncio.wait_for(worker.scheduler.run_function(**question), 20)
            connected, heard = answer["result"], time.monotonic()
        if not connected and _hosts.get(sweep) is host:
            await leave(sweep)


def is_connected(client: str, dask_scheduler: Any) -> bool:
    return client in dask_scheduler.clients


async def store(sweep: str, contents: Sequence[bytes]) -> None:
    if host := _hosts.get(sweep):
        for data in contents:
            await asyncio.to_thread(host.content.write, data)


def run_trial(sweep: str, trial: str) -> tuple[str, dict[str, bytes]] | None:
    """The result and the trial's files, or None if this worker is no longer in the sweep."""
    if not (host := _hosts.get(sweep)):
        return None
    output = host.new_folder()
    try:
        result = host.run(Trial.model_validate_json(trial), output)
        paths = (path for path in output.rglob("*") if path.is_file())
        files = {path.relative_to(output).as_posix(): path.read_bytes() for path in paths}
    finally:
        shutil.rmtree(output, ignore_errors=True)
        if host.cancelled.is_set():
            # `leave` clears the host's folder while trials are still ending, and may miss theirs.
            host.close()
    return None if host.cancelled.is_set() else (result.model_dump_json(), files)


async def leave(sweep: str) -> None:
    """Stops the sweep's agents here, and removes its files."""
    if host := _hosts.pop(sweep, None):
        await asyncio.to_thread(host.close)

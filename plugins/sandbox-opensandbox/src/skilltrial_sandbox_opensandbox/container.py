"""One container, through the SDK. Every failure of the service becomes a SandboxError."""

import io
import logging
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import IO

import httpx
from opensandbox import SandboxManagerSync, SandboxSync
from opensandbox.config import ConnectionConfigSync
from opensandbox.exceptions import SandboxException
from opensandbox.models.execd_sync import ExecutionHandlersSync
from opensandbox.models.filesystem import WriteEntry
from opensandbox.models.sandboxes import NetworkPolicy, NetworkRule

from skilltrial.api import SandboxError
from skilltrial_sandbox_opensandbox.options import DEFAULT_IMAGE, OpenSandboxOptions

# The SDK logs a traceback for each error that it also raises.
logging.getLogger("opensandbox").addHandler(logging.NullHandler())
warnings.filterwarnings("ignore", "use_server_proxy is deprecated")


class Container:
    def __init__(self, options: OpenSandboxOptions, key: str) -> None:
        self._watchdog: subprocess.Popen[bytes] | None = None
        self._address = str(options.base_url)
        rules = [NetworkRule(action="allow", target=name) for name in options.allowed_egress]
        network = NetworkPolicy(defaultAction="deny", egress=rules)
        with self._failing("create a container"):
            self._sandbox = SandboxSync.create(
                options.image or options.template or DEFAULT_IMAGE,
                timeout=timedelta(seconds=options.sandbox_timeout_seconds),
                ready_timeout=timedelta(seconds=options.ready_timeout_seconds),
                metadata=options.metadata,
                extensions=options.extensions,
                entrypoint=list(options.entrypoint),
                network_policy=network if options.network_policy else None,
                connection_config=_connection(options, key),
                skip_health_check=True,
            )
        try:
            with self._failing("start the container"):
                self._watchdog = _start_watchdog(self._address, key, self._sandbox.id)
                wait = timedelta(seconds=options.ready_timeout_seconds)
                self._sandbox.check_ready(wait, timedelta(milliseconds=200))
        except BaseException:
            self.destroy()
            raise

    @contextmanager
    def _failing(self, action: str) -> Iterator[None]:
        try:
            yield
        except (SandboxException, httpx.HTTPError, OSError, ValueError) as error:
            raise SandboxError(f"could not {action} at {self._address}: {error}") from error

    def run(self, script: str, on_line: Callable[[str], None] = lambda line: None) -> None:
        """Runs shell text that must succeed. It is a command line there, so it holds no secret."""
        errors: list[str] = []
        handlers = ExecutionHandlersSync(
            on_stdout=lambda message: on_line(message.text.strip()),
            on_stderr=lambda message: errors.append(message.text),
            skip_accumulation=True,
        )
        with self._failing("run a command"):
            code = self._sandbox.commands.run(script, handlers=handlers).exit_code
        if code != 0:
            detail = " ".join(errors)[-1000:] or "it ended with no reason"
            raise SandboxError(f"a command of ours failed in the container: {detail}")

    def upload(self, files: Mapping[str, bytes | io.IOBase]) -> None:
        # The service reads a mode's decimal digits as octal.
        entries = [WriteEntry(path=path, data=data, mode=600) for path, data in files.items()]
        with self._failing("send files"):
            self._sandbox.files.write_files(entries)

    def download(self, path: str, target: IO[bytes], limit: int) -> None:
        with self._failing("fetch files"):
            for chunk in self._sandbox.files.read_bytes_stream(path):
                target.write(chunk)
                if target.tell() > limit:
                    raise ValueError(f"they are larger than {limit >> 30} GiB")

    def destroy(self) -> None:
        """If the server cannot be reached now, the watchdog tries again as it ends."""
        verdict = b""
        with suppress(SandboxException):
            self._sandbox.destroy()
            verdict = b"gone\n"
        if self._watchdog:
            with suppress(subprocess.TimeoutExpired):
                self._watchdog.communicate(verdict, timeout=10)


def _connection(options: OpenSandboxOptions, key: str) -> ConnectionConfigSync:
    return ConnectionConfigSync(
        domain=options.base_url,
        protocol="https" if str(options.base_url).startswith("https:") else "http",
        api_key=key,
        request_timeout=timedelta(seconds=options.request_timeout_seconds),
        use_server_proxy=options.use_server_proxy,
        disable_metrics=True,
    )


def _start_watchdog(address: str, key: str, identity: str) -> subprocess.Popen[bytes] | None:
    """A shell that waits on a pipe from us, and removes the container if we die without a word."""
    if sys.platform == "win32":
        return None
    remove = [sys.executable, "-P", "-m", __name__, identity]
    return subprocess.Popen(
        ["/bin/sh", "-c", 'read gone || exec "$@"', "sh", *remove],
        env={**os.environ, "OPENSANDBOX_BASE_URL": address, "OPENSANDBOX_API_KEY": key},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _remove(identity: str) -> None:
    address = os.environ["OPENSANDBOX_BASE_URL"]
    options = OpenSandboxOptions(base_url=address, request_timeout_seconds=30)
    with SandboxManagerSync.create(_connection(options, os.environ["OPENSANDBOX_API_KEY"])) as api:
        api.kill_sandbox(identity)


if __name__ == "__main__":
    _remove(sys.argv[1])

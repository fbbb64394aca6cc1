"""A stand-in for an OpenSandbox server, on loopback. Its containers are bubblewrap namespaces.

A container has a root folder and processes of its own, and sees only the system's programs.
"""

import json
import os
import re
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

KEY = "stand-in-key-0123456789"
EXECD = Path(__file__).with_name("opensandbox_execd.py")


class StandIn(ThreadingHTTPServer):
    """`image` maps paths in a container to ours. `created` holds every request for one."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Lifecycle)
        self.image, self.created, self.running = {}, [], {}
        self.healthy = True
        self.environment = {
            "OPENSANDBOX_BASE_URL": f"http://127.0.0.1:{self.server_port}",
            "OPENSANDBOX_API_KEY": KEY,
        }
        # A container dies with the thread that started it, so one thread starts them all.
        self.starter = ThreadPoolExecutor(1)

    def create(self, request):
        python = Path(sys.base_prefix, "bin", "python3")
        mounts = {p: p for p in ("/usr", "/bin", "/lib", "/lib64", "/etc", sys.base_prefix)}
        words = ["bwrap", "--die-with-parent", "--unshare-pid", "--proc", "/proc", "--dev", "/dev"]
        words += ["--dir", "/tmp"]
        for inside, ours in {**mounts, "/execd.py": EXECD}.items():
            words += ["--ro-bind-try", ours, inside]
        for inside, ours in self.image.items():
            words += ["--ro-bind", ours, inside]
        env = {"PATH": f"/opt/bin:/usr/bin:/bin:{python.parent}", "FROM_IMAGE": "yes"}
        with socket.create_server(("127.0.0.1", 0)) as listener:
            program = [python, "-I", "-S", "/execd.py", str(listener.fileno())]
            command = [*words, *(program if self.healthy else ["true"])]
            process = subprocess.Popen(command, env=env, cwd="/", pass_fds=[listener.fileno()])
            self.created.append(request)
            name = f"box{len(self.created)}"
            self.running[name] = process, listener.getsockname()[1]
        return name

    def remove(self, name):
        process, _ = self.running.pop(name)
        process.kill()
        process.wait()

    def __enter__(self):
        if subprocess.run(["sh", "-c", "bwrap --unshare-pid --bind / / true"]).returncode:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("bubblewrap does not work here")
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()
        for name in list(self.running):
            self.remove(name)
        self.starter.shutdown()


class _Lifecycle(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def answer(self, status, value=None):
        body = b"" if value is None else json.dumps(value).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def route(self):
        server = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("OPEN-SANDBOX-API-KEY") != KEY:
            return self.answer(401, {"code": "UNAUTHORIZED", "message": "wrong key"})
        if (self.command, self.path) == ("POST", "/v1/sandboxes"):
            request = json.loads(body)
            made = {"id": server.starter.submit(server.create, request).result()}
            made |= {"status": {"state": "Running"}, "createdAt": "2026-01-01T00:00:00Z"}
            return self.answer(202, made | {"entrypoint": request["entrypoint"]})
        match = re.match(r"/v1/sandboxes/(\w+)(/endpoints/\d+)?", self.path)
        if not match or match[1] not in server.running:
            return self.answer(404, {"code": "NOT_FOUND", "message": "no such sandbox"})
        if self.command == "DELETE":
            server.remove(match[1])
            return self.answer(204)
        return self.answer(200, {"endpoint": f"127.0.0.1:{server.running[match[1]][1]}"})

    do_GET = do_POST = do_DELETE = route  # noqa: N815

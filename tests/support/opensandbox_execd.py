"""A stand-in for OpenSandbox's service inside a container. It really runs what it is sent.

It follows the published API, and the service's documented habits: output comes a line at a time,
as text and without its newline, and nothing ends a daemon. Its argument is a listening socket.
"""

import json
import os
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit


class Execd(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def answer(self, status, body=b""):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def body(self):
        if "Content-Length" in self.headers:
            return self.rfile.read(int(self.headers["Content-Length"]))
        chunks = []
        while size := int(self.rfile.readline(), 16):
            chunks.append(self.rfile.read(size + 2)[:-2])
        self.rfile.readline()
        return b"".join(chunks)

    def do_GET(self):
        url = urlsplit(self.path)
        if url.path.endswith("/ping"):
            return self.answer(200)
        path = Path(parse_qs(url.query)["path"][0])
        if url.path.endswith("/files/download") and path.is_file():
            return self.answer(200, path.read_bytes())
        return self.answer(404)

    def do_POST(self):
        if self.path.endswith("/files/upload"):
            return self.upload()
        return self.command_() if self.path.endswith("/command") else self.answer(404)

    def upload(self):
        boundary = self.headers["Content-Type"].partition("boundary=")[2].encode()
        parts = [
            p.partition(b"\r\n\r\n")[2][:-2] for p in self.body().split(b"--" + boundary)[1:-1]
        ]
        for metadata, content in zip(map(json.loads, parts[::2]), parts[1::2], strict=True):
            path = Path(metadata["path"])
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(int(str(metadata["mode"]), 8))
        self.answer(200)

    def command_(self):
        request = json.loads(self.body())
        with open("/tmp/requests.jsonl", "a") as log:
            log.write(json.dumps(request) + "\n")
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream")
        self.end_headers()
        lock = threading.Lock()

        def send(kind, **fields):
            event = {"type": kind, "timestamp": int(time.time() * 1000), **fields}
            with lock, suppress(OSError):
                self.wfile.write(json.dumps(event).encode() + b"\n\n")

        def relay(kind, pipe):
            for line in pipe:
                for text in filter(None, re.split(r"[\r\n]", line.decode(errors="replace"))):
                    send(kind, text=text)

        process = subprocess.Popen(
            ["bash", "-c", request["command"]],
            cwd=request.get("cwd", "/"),
            env=os.environ | request.get("envs", {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        send("init", text=str(process.pid))
        errors = threading.Thread(target=relay, args=("stderr", process.stderr))
        errors.start()
        relay("stdout", process.stdout)
        errors.join()
        if code := process.wait():
            send("error", error={"ename": "CommandExecError", "evalue": str(code), "traceback": []})
        else:
            send("execution_complete", execution_time=1)


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Execd, bind_and_activate=False)
    server.socket = socket.socket(fileno=int(sys.argv[1]))
    server.serve_forever()

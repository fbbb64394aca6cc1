"""Serving the page on loopback, for a browser that cannot reach the file, as over SSH."""

from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from skilltrial.api import Problem, ProblemError, Project, Report
from skilltrial_reporter_html.reporter import page


def serve(project: Project, port: int, announce: Callable[[str], None]) -> None:
    """Until interrupted. Each load reads the results again."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            # Another site's name that resolves to loopback must not be able to read transcripts.
            if self.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
                self.send_error(HTTPStatus.FORBIDDEN)
            elif self.path != "/":
                self.send_error(HTTPStatus.NOT_FOUND)
            else:
                content = page(Report(project.reopen()))
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", "text/html; charset=utf-8")
                self.send_header("Content-Length", str(len(content)))
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(content)

        def log_message(self, *_: Any) -> None:
            """Requests are not logged."""

    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), Handler)
    except OSError as error:
        cause = f"cannot serve on port {port}: {error.strerror}"
        raise ProblemError(Problem(cause, remedy="Choose another, or 0 for any.")) from None
    with server:
        announce(f"http://127.0.0.1:{server.server_port}/")
        server.serve_forever()

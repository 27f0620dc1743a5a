"""`/healthz`, `/readyz` and `/metrics`, from a thread, so that they answer while the event loop is stuck."""

import contextlib
import socket
import threading
from collections.abc import Iterator
from http.server import ThreadingHTTPServer

from prometheus_client import MetricsHandler

from outlast import OutlastError
from outlast_worker.worker import Worker


@contextlib.contextmanager
def serving_endpoints(worker: Worker, host: str, port: int) -> Iterator[socket.socket]:
    """Gives the listening socket."""

    class Handler(MetricsHandler):
        registry = worker.metrics.registry
        timeout = 10

        def do_GET(self) -> None:
            match self.path.partition("?")[0]:
                case "/metrics":
                    super().do_GET()
                case "/healthz":
                    self._answer(worker.stuck_in)
                case "/readyz":
                    self._answer(worker.not_ready_because)
                case _:
                    self.send_error(404)

        def _answer(self, problem: str | None) -> None:
            self.send_response(503 if problem else 200)
            self.send_header("Content-Type", "text/plain")
            self.end_headers()
            self.wfile.write(f"{problem or 'ok'}\n".encode())

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise OutlastError(f"cannot serve on {host} port {port}: {error.strerror}; choose another") from None
    with server:
        threading.Thread(
            target=server.serve_forever, args=(0.1,), name="outlast-endpoints", daemon=True
        ).start()
        try:
            yield server.socket
        finally:
            server.shutdown()

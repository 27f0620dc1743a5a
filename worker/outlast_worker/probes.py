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
                    stuck_in = worker.stuck_in
                    self._answer(stuck_in is None, stuck_in or "")
                case "/readyz":
                    self._answer(worker.ready.is_set(), "starting or stopping")
                case _:
                    self.send_error(404)

        def _answer(self, well: bool, otherwise: str) -> None:
            self.send_response(200 if well else 503)
            self.send_header("Content-Type", "text/plain")
            self.end_headers()
            self.wfile.write(b"ok\n" if well else f"{otherwise}\n".encode())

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

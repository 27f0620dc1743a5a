"""Python nodes for graphs under test, and a loopback HTTP server for their `http` nodes."""

import json
import threading
import uuid
from dataclasses import dataclass, field
from datetime import date
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import outlast


@dataclass
class Order:
    day: date
    id: uuid.UUID = field(default_factory=uuid.uuid4)


@outlast.activity
async def double(n: int, times: int = 2) -> int:
    return n * times


@outlast.activity
async def book(order: Order) -> Order:
    return order


@outlast.workflow
async def weekday(order: Order) -> str:
    return order.day.strftime("%a")


@outlast.workflow
async def broken() -> None:
    raise ValueError("out of stock")


@dataclass
class Received:
    method: str
    target: str
    headers: Message
    body: bytes


class Server:
    """Gives the replies in `script` in turn, and after them 200 with an empty object."""

    def __init__(self):
        self.received = []
        self.script = []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.owner = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def reply(self, body, status=200, **headers):
        if not isinstance(body, bytes):
            body, headers = json.dumps(body).encode(), {"content_type": "application/json", **headers}
        self.script.append((status, headers, body))

    def hang_up(self):
        self.script.append(None)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    def answer(self):
        owner = self.server.owner
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        owner.received.append(Received(self.command, self.path, self.headers, body))
        if not owner.script:
            owner.reply({})
        if reply := owner.script.pop(0):
            status, headers, content = reply
            self.send_response_only(status)
            for name, value in {**headers, "content_length": len(content)}.items():
                self.send_header(name.replace("_", "-"), value)
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_DELETE = answer

"""An OpenAI-compatible endpoint on loopback that gives scripted replies."""

import contextlib
import json
import os
import threading
from collections import deque
from http.server import BaseHTTPRequestHandler, HTTPServer

KEY = "sk-test-0123456789"


def completion(message, finish_reason="stop"):
    choice = {"index": 0, "message": {"role": "assistant", **message}, "finish_reason": finish_reason}
    return 200, {"id": "c", "object": "chat.completion", "created": 0, "model": "m", "choices": [choice]}


def says(text):
    return completion({"content": text})


def calls(tool, **arguments):
    call = {"id": f"call-{tool}", "type": "function"}
    call["function"] = {"name": tool, "arguments": json.dumps(arguments)}
    return completion({"content": None, "tool_calls": [call]}, "tool_calls")


class Model:
    """Each request takes the next `(status, body, *headers)` of `script`, and is kept in `requests`."""

    def __init__(self):
        self.url, self.script, self.requests, self.keys = None, deque(), [], []

    def configure(self, monkeypatch):
        """Points the examples at this server, and at no proxy."""
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            monkeypatch.delenv(name)
        for name, value in {"MODEL_URL": self.url, "MODEL_NAME": "small", "MODEL_KEY": KEY}.items():
            monkeypatch.setenv(name, value)


@contextlib.contextmanager
def model_server():
    model = Model()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            model.requests.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            model.keys.append(self.headers["Authorization"])
            expected = model.script and self.path == "/v1/chat/completions"
            status, body, *headers = model.script.popleft() if expected else (404, "not in the script")
            sent = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(sent)))
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(sent)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        model.url = f"http://127.0.0.1:{server.server_port}/v1"
        serving = threading.Thread(target=server.serve_forever, args=[0.01])
        serving.start()
        try:
            yield model
        finally:
            server.shutdown()
            serving.join()

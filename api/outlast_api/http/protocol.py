"""HTTP/1.1 connections that ignore an offer to switch protocols, as RFC 9110 section 7.8 allows.

Java's `HttpClient` and `curl --http2` send `Upgrade: h2c` with ordinary requests. httptools stops at the end
of such a request's head, and uvicorn then serves it with an empty body. So the head is parsed a second time
without its `Upgrade` header, and only that second request is served.
"""

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class HttpProtocol(HttpToolsProtocol):
    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        unparsed: bytes | memoryview = data
        try:
            while True:
                try:
                    return self.parser.feed_data(unparsed)
                except httptools.HttpParserUpgrade as offer:
                    unparsed = memoryview(unparsed)[offer.args[0] :]
                self._parse_head_without_offer()
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            # Only CONNECT asks for an upgrade with no `Upgrade` header.
            self.logger.warning("Invalid HTTP request received.")
            self.send_400_response("Invalid HTTP request received.")

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()

    def _parse_head_without_offer(self) -> None:
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        # The old parser takes no more data if the request also said `Connection: close`.
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # As uvicorn sets up its own.
        self.parser.feed_data(b"\r\n".join([*lines, b"", b""]))

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest


@pytest.fixture
def webhook():
    """A server on loopback. It answers `status`, and keeps what it takes in `taken`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.requests += 1
            server.keys.append(self.headers["Idempotency-Key"])
            status = 200 if self.path == "/login" else server.status
            if server.status == 200:
                server.taken.append(body | {"path": self.path})
            time.sleep(server.delay_seconds)
            self.send_response(status)
            self.send_header("Location", "/login")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.status, server.requests, server.taken = 200, 0, []
        server.delay_seconds, server.keys = 0, []
        server.address = f"http://127.0.0.1:{server.server_port}/hook/s3cret?team=a%20b&format=x"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()

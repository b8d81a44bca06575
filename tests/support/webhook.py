"""A webhook's far end, on loopback."""

import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

SECRET = "s3cr3t-t0k3n"


class Hook(ThreadingHTTPServer):
    """It answers with `status`, or with 400 to a body that `refuses` picks, and keeps what it has accepted."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Post)
        self.status, self.alerts, self.tries = 200, [], 0
        self.url = f"http://127.0.0.1:{self.server_port}/{SECRET}"
        self.apprise_url = self.url.replace("http", "json")
        self.refuses = lambda body: False
        Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def texts(self, topic=None):
        return [alert["text"] for alert in self.alerts if topic in (None, alert["topic"])]

    def close(self):
        self.shutdown()
        self.server_close()


class _Post(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.tries += 1
        status = 400 if self.server.refuses(body) else self.server.status
        if status == 200:
            self.server.alerts.append(body)
        self.send_response(status)
        self.send_header("Location", self.path)
        self.end_headers()

    def log_message(self, *_):
        pass

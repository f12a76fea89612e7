"""Where notifications arrive: a real webhook and a real SMTP server."""

import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.harness.services import spare_port


class Webhook(ThreadingHTTPServer):
    """Answers with `status`, and not at all while `open` is clear."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.url, self.status, self.open = f"json://127.0.0.1:{self.server_port}/hook", 200, threading.Event()
        self.attempts, self.messages = 0, []
        self.open.set()
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    @property
    def titles(self):
        return [message["title"] for message in self.messages]

    def close(self):
        self.open.set()
        self.shutdown()
        self.server_close()


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.attempts += 1
        self.server.open.wait(60)
        if (status := self.server.status) == 200:
            self.server.messages.append(message)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class Mailbox:
    def __init__(self):
        self.messages = []
        self._server = Controller(self, "127.0.0.1", spare_port(), server_hostname="localhost", ready_timeout=30)
        self._server.start()
        self.url = f"mailto://127.0.0.1:{self._server.port}?from=fleet@example.org&to=duty@example.org"
        self.close = self._server.stop

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos.append(address)
        return "550 No such user" if address.startswith("gone@") else "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"

"""Where notifications arrive: a real webhook, SMTP server and MQTT broker."""

import asyncio
import json
import shutil
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl

from aiosmtpd.controller import Controller
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.harness.services import listening, program, spare_port
from tests.harness.waiting import until


class Webhook(ThreadingHTTPServer):
    """Answers with `status` and `headers` after `delay_s`, and not at all while `open` is clear.

    For a POST, `status` may be a function of the path.

    /login answers 200 to anything, as a login page does. A GET is only noted in `fetched`.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.url, self.status, self.open = f"json://127.0.0.1:{self.server_port}/hook", 200, threading.Event()
        self.attempts, self.messages, self.requests, self.fetched = 0, [], [], []
        self.headers, self.delay_s, self.body, self.bodies = {}, 0, b"", []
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
    def do_GET(self):
        self.server.fetched.append(self.path)
        self._answer(200 if self.path == "/login" else self.server.status)

    def do_POST(self):
        server, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        if self.path == "/login":
            return self._answer(200)
        server.requests.append((self.path, self.headers))
        server.bodies.append(body)
        server.attempts += 1
        server.open.wait(60)
        if (status := server.status(self.path) if callable(server.status) else server.status) == 200:
            server.messages.append(json.loads(body) if body.startswith(b"{") else dict(parse_qsl(body.decode())))
        time.sleep(server.delay_s)
        return self._answer(status)

    def _answer(self, status):
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in self.server.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


class Mailbox:
    """Refuses the addresses in `refused`, and confirms a message after `delay_s`."""

    def __init__(self):
        self.messages, self.recipients, self.refused, self.delay_s = [], [], {"gone@example.org"}, 0
        self._server = Controller(self, "127.0.0.1", spare_port(), server_hostname="localhost", ready_timeout=30)
        self._server.start()
        self.port, self.close = self._server.port, self._server.stop
        self.url = f"mailto://127.0.0.1:{self.port}?from=fleet@example.org&to=duty@example.org"

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refused:
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(message_from_bytes(envelope.content, policy=policy.default))
        self.recipients += envelope.rcpt_tos
        await asyncio.sleep(self.delay_s)
        return "250 OK"


class Broker:
    """Mosquitto, with one user who may use fleet/# alone, and a subscriber to that."""

    USER, PASSWORD = "fleet", "p@ss/w%41rd"

    def __init__(self):
        mosquitto, self.port, self.messages = program("mosquitto", "mosquitto"), spare_port(), []
        self._folder = folder = Path(tempfile.mkdtemp(prefix="morsefleet-mqtt-"))
        subprocess.run(["mosquitto_passwd", "-b", "-c", folder / "users", self.USER, self.PASSWORD], check=True)
        (folder / "rights").write_text(f"user {self.USER}\ntopic readwrite fleet/#\n")
        lines = [f"listener {self.port} 127.0.0.1", f"password_file {folder}/users", f"acl_file {folder}/rights"]
        (folder / "conf").write_text("\n".join([*lines, "user root", ""]))  # as root it would become another user
        self._process = subprocess.Popen([mosquitto, "-c", folder / "conf"], stderr=subprocess.DEVNULL)
        until(lambda: listening(self.port))
        self._client, subscribed = Client(CallbackAPIVersion.VERSION2), threading.Event()
        self._client.username_pw_set(self.USER, self.PASSWORD)
        self._client.on_connect = lambda client, *_: client.subscribe("fleet/#", 1)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _, __, message: self.messages.append((message.topic, message.payload.decode()))
        self._client.connect("127.0.0.1", self.port)
        self._client.loop_start()
        assert subscribed.wait(30)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder)

"""An installation: a data folder, the `morsefleet` processes that run on it, and a client for them."""

import itertools
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import psycopg
import requests
from websockets.sync.client import connect

from tests.harness.datagrams import in_mas
from tests.harness.services import spare_port
from tests.harness.waiting import until

ROOT = Path(__file__).parents[2]
PASSWORD = "amber-otter-4417"


class Site:
    def __init__(self, folder, program=None, **settings):
        self.folder, self.program = Path(folder), program or Path(sys.executable).with_name("morsefleet")
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port, self.processes, self.token = spare_port(), [], ""
        self.url, self.link = f"http://127.0.0.1:{self.port}", f"mas://127.0.0.1:{self.port}"
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(("MORSEFLEET_", "DJANGO_", "PYTHONPATH"))}
        defaults = {"DATA_DIR": str(self.folder / "data"), "TIME_ZONE": "Europe/Prague"}
        self.env |= {f"MORSEFLEET_{name}": value for name, value in (defaults | settings).items()}
        self.http = requests.Session()
        self.http.trust_env = False
        self._udp = socket.socket(type=socket.SOCK_DGRAM)
        self._addresses = itertools.count(0x690FA001)

    @classmethod
    def copy_of(cls, installed, folder, **settings):
        """Returns a site in `folder` with the data and the admin's token from the folder `installed`."""
        site = cls(folder, **settings)
        shutil.copytree(installed / "data", site.folder / "data")
        site.token = (installed / "token").read_text()
        return site

    def run(self, *words, stdin="", ok=True):
        command = [self.program, *map(str, words)]
        done = subprocess.run(command, input=stdin, env=self.env, cwd=self.folder, capture_output=True, text=True)
        assert (done.returncode == 0) == ok, done.stdout + done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done.stdout if ok else done.stderr

    def user(self, name, role):
        self.run("adduser", name, "--role", role, "--password-stdin", stdin=PASSWORD)

    def with_admin(self):
        self.user("admin", "admin")
        self.token = self.run("token", "admin").strip()
        return self

    def spawn(self, *words):
        with (self.folder / "log").open("a") as log:
            command = [self.program, *words]
            self.processes.append(subprocess.Popen(command, env=self.env, cwd=self.folder, stdout=log, stderr=log))
        return self.processes[-1]

    def serve(self, *more, links=None, command="serve"):
        listen = [word for link in links or [self.link] for word in ("--listen", link)] if command == "serve" else []
        self.server = self.spawn(command, "--http", f"127.0.0.1:{self.port}", *listen, *more)
        until(lambda: self.server.poll() is not None or self.healthy(), 180)
        assert self.server.poll() is None, self.log
        return self

    def healthy(self):
        try:
            return self.http.get(f"{self.url}/healthz", timeout=10).ok
        except requests.RequestException:
            return False

    def kill(self, process=None):
        (process or self.server).kill()
        (process or self.server).wait()

    def close(self):
        for process in self.processes:
            self.kill(process)
        self._udp.close()
        self.http.close()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def call(self, method, path, **options):
        headers = {"Authorization": f"Bearer {self.token}"}
        return self.http.request(method, self.url + path, headers=headers, timeout=600, **options)

    def api(self, path, body=None, method=None):
        response = self.call(method or ("GET" if body is None else "POST"), f"/api/v1{path}", json=body)
        assert response.ok, response.text
        return response.json() if response.content else None

    def items(self, path):
        return self.api(f"{path}{'&' if '?' in path else '?'}limit=10000")["items"]

    def metric(self, name):
        lines = self.call("GET", "/metrics").text.splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))

    def vehicle(self, name="Truck", **fields):
        """Returns its id and address."""
        address = next(self._addresses)
        return self.api("/vehicles", {"name": name, "address": f"{address:08X}", "period_s": 3600} | fields)[
            "id"
        ], address

    def send(self, address, *payloads, port=None):
        for payload in payloads:
            self._udp.sendto(in_mas(address, payload), ("127.0.0.1", port or self.port))

    def socket(self, headers=None, path="/ws/live", **options):
        headers = {"Authorization": f"Bearer {self.token}"} if headers is None else headers
        return connect(f"ws://127.0.0.1:{self.port}{path}", additional_headers=headers, proxy=None, **options)

    def log_in(self, name):
        """A session with the cookies that a browser would have."""
        session = requests.Session()
        session.trust_env = False
        session.get(f"{self.url}/login")
        session.headers["X-CSRFToken"] = session.cookies["morsefleet_csrf"]
        session.post(f"{self.url}/login", {"username": name, "password": PASSWORD}).raise_for_status()
        session.headers["X-CSRFToken"] = session.cookies["morsefleet_csrf"]
        return session

    def database(self):
        if url := self.env.get("MORSEFLEET_DATABASE_URL"):
            return closing(psycopg.connect(url, autocommit=True))
        return closing(sqlite3.connect(self.folder / "data/morsefleet.sqlite3", timeout=60, isolation_level=None))

    def value(self, query):
        with self.database() as connection:
            return connection.execute(query).fetchone()[0]

    def records(self):
        """Open, in the tail and sealed. While a day is being sealed, some may count twice."""
        sealed = "SELECT COALESCE(sum(records), 0) FROM tracking_sealedday"
        with suppress(sqlite3.OperationalError, psycopg.errors.UndefinedTable):  # older releases have no tail
            tail = "SELECT count(*) FROM tracking_tailrecord"
            return self.value(f"SELECT count(*) + ({tail}) + ({sealed}) FROM tracking_record")
        with suppress(sqlite3.OperationalError, psycopg.errors.UndefinedTable):  # the first release has none
            return self.value(f"SELECT count(*) + ({sealed}) FROM tracking_record")
        return self.value("SELECT count(*) FROM tracking_record")

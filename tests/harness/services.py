"""PostgreSQL and Redis of our own, on loopback, which a test is free to stop."""

import glob
import itertools
import os
import random
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

from tests.harness.waiting import until


def program(name, package):
    folders = [os.environ["PATH"], "/usr/sbin", *sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True)]
    return shutil.which(name, path=os.pathsep.join(folders)) or pytest.skip(f"needs {name}: install {package}")


def _own_ports():
    """Returns every 16th port, shuffled. A port may lie unbound for seconds, so each worker has ports of its own."""
    worker = os.environ.get("PYTEST_XDIST_WORKER", "").removeprefix("gw")
    ports = list(range(15_000 + int(worker or os.getpid()) % 16, 32_000, 16))
    random.SystemRandom().shuffle(ports)
    return ports


_PORTS = itertools.cycle(_own_ports())


def spare_port():
    """Returns a port for TCP and UDP. It is below the range that the kernel hands out, so a restart finds it free."""
    while True:
        port = next(_PORTS)
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            try:
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
                return port
            except OSError:
                continue


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Postgres:
    def __init__(self, *options):
        self._binaries = Path(program("initdb", "postgresql")).resolve().parent
        self.port, self._folder, self._options = spare_port(), tempfile.mkdtemp(prefix="morsefleet-pg-"), options
        self._as = {"cwd": self._folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # it refuses to run as root
            shutil.chown(self._folder, "nobody")
            self._as["user"] = "nobody"
        create = [self._binaries / "initdb", "-U", "morsefleet", "-A", "trust", "-E", "UTF8", "--no-sync", "-D", "data"]
        subprocess.run(create, check=True, **self._as)
        self.start()

    def start(self):
        command = [self._binaries / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        self.process = subprocess.Popen([*command, *self._options], **self._as)
        ready = [self._binaries / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port), "-U", "morsefleet"]
        until(lambda: subprocess.run(ready).returncode == 0, 60)

    def stop(self):
        """With no checkpoint, as in a crash."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def database(self, name):
        server = f"postgres://morsefleet@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def run_client(self, name, *words):
        """Runs one of PostgreSQL's own programs, such as pg_dump."""
        subprocess.run([self._binaries / name, *words], check=True)

    def close(self):
        self.stop()
        shutil.rmtree(self._folder, ignore_errors=True)


class Redis:
    def __init__(self, *options):
        self._program, self.port = program("redis-server", "redis-server"), spare_port()
        self.url, self._options = f"redis://127.0.0.1:{self.port}/0", options or ("--save", "")
        self.start()

    def start(self):
        command = [self._program, *self._options, "--port", str(self.port), "--bind", "127.0.0.1"]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        until(lambda: listening(self.port))

    def stop(self):
        self.process.kill()
        self.process.wait()

    close = stop

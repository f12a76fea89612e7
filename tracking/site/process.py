"""Runs a process's parts (the gateway, the worker), with or without the web server, until a signal stops it."""

import asyncio
import ctypes
import gc
import platform
import signal
import socket
import sys
import threading
import time
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from django.conf import settings
from django.core.management import CommandError
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from tracking.alerts.transport import apprise_internals
from tracking.bus.publisher import publisher
from tracking.domain import failures
from tracking.live import parts
from tracking.models import Destination
from tracking.places import loaded
from tracking.timekeeping.keeper import Keeper
from tracking.worker import heartbeat

DEFAULT_HTTP = "127.0.0.1:8000"
_M_ARENA_MAX = -8  # glibc's `mallopt` option for the number of heaps
_DESCRIPTORS = 10_240
_tasks: list[asyncio.Task[None]] = []  # The event loop holds only weak references to tasks.


class Endpoint(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        host, _, port = text.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 65536):
            raise ArgumentTypeError(f"{text!r} should look like {DEFAULT_HTTP}")
        return cls(host.strip("[]"), int(port))

    @property
    def url(self) -> str:
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}"


def require_shared_services(command: str) -> None:
    """Fails unless PostgreSQL and Redis are there. Separate processes communicate only through those two."""
    missing = [
        f"{service} (MORSEFLEET_{name})"
        for service, name, present in [
            ("PostgreSQL", "DATABASE_URL", connection.vendor == "postgresql"),
            ("Redis", "REDIS_URL", settings.REDIS_URL),
        ]
        if not present
    ]
    if missing:
        raise CommandError(f"`{command}` alone needs {' and '.join(missing)}; `serve` runs everything without them")
    import redis

    for attempts_left in (2, 1, 0):
        try:
            with redis.Redis.from_url(settings.REDIS_URL, socket_timeout=2, socket_connect_timeout=2) as client:
                client.ping()
            return
        except (redis.RedisError, ValueError) as error:
            if not attempts_left:
                raise CommandError(f"cannot reach Redis at MORSEFLEET_REDIS_URL: {failures.explain(error)}") from None
            time.sleep(1)


def require_migrated() -> None:
    executor = MigrationExecutor(connection)
    if executor.migration_plan(executor.loader.graph.leaf_nodes()):
        raise CommandError("the database is not up to date; run `morsefleet migrate` first")


def _allow_more_descriptors() -> None:
    """Raises the limit on open files. Web connections could use up the usual 1,024, and leave none for a link."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < _DESCRIPTORS:
            resource.setrlimit(resource.RLIMIT_NOFILE, (_DESCRIPTORS if hard < 0 else min(_DESCRIPTORS, hard), hard))


def _tune() -> None:
    _allow_more_descriptors()
    sys.setswitchinterval(0.0003)  # Beside a busy thread, ingest waits this long after each SQL statement.
    gc.set_threshold(100_000, 5, 5)  # Ingest makes many short-lived objects, and hardly any cycles.
    if platform.libc_ver()[0] == "glibc":
        # Each request's thread would get a heap of its own, and the heaps' unused space would grow for hours.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def run(own: Sequence[parts.Part], http: Endpoint | None = None, started: Callable[[], None] = lambda: None) -> None:
    """Starts the parts, and serves until SIGTERM or Ctrl-C. The web server stops first, then the parts in order."""
    keeper = Keeper()
    keeper.begin(max((getattr(part, "ran_until", 0) for part in own), default=0))
    if any(part.name == "worker" for part in own) and Destination.objects.exists():
        # This logs a warning if Apprise has changed. Apprise is slow to load, so the links do not wait for it.
        threading.Thread(target=apprise_internals.working_features, daemon=True).start()
    connection.close()
    _tune()

    def begin() -> None:
        publisher.start()
        keeper.start()
        if http or any(part.name == "worker" for part in own):
            loaded.keep_loaded()
        for part in own:
            part.start()
            parts.running.append(part)
        if http:
            _tasks.append(asyncio.create_task(heartbeat.show_web_is_alive()))
        gc.freeze()
        started()

    async def wait_for_signal() -> None:
        stopping = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        begin()
        await stopping.wait()
        await asyncio.to_thread(_stop)

    if http:
        from tracking.server import daphne_server  # Importing daphne installs its Twisted reactor.
        from tracking.site.asgi import application

        try:
            daphne_server.run(application, http.host, http.port, begin)
        finally:
            _stop()
    else:
        asyncio.run(wait_for_signal())


def _stop() -> None:
    for part in parts.running:
        part.stop()

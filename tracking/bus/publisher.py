"""Sends committed changes to every web process over the channel layer.

The layer may lose any message. So messages are numbered, and a beat goes out every second. A receiver soon sees that it
has missed a message, and reads the database instead.
"""

import asyncio
import itertools
import logging
import uuid
from collections import deque
from contextlib import suppress
from typing import Any

from channels.layers import get_channel_layer
from django.db import transaction

log = logging.getLogger(__name__)

GROUP = "live"
BEAT_S = 1.0


class Publisher:
    def __init__(self) -> None:
        self.id = uuid.uuid4().hex
        self._numbers = itertools.count()
        self._queue: deque[dict[str, Any]] = deque(maxlen=100)
        self._task: asyncio.Task[None] | None = None
        self._wake = asyncio.Event()

    def start(self) -> None:
        """Starts sending. Call it on the process's event loop.

        A short command never calls it. Web processes notice such a command's changes by the site's revision.
        """
        if self._task is None:
            self._task = asyncio.get_running_loop().create_task(self._run())

    def publish(self, kind: str, data: Any) -> None:
        """Queues a message. It can be called from any thread, never blocks and never raises."""
        if self._task:
            with suppress(RuntimeError):  # The event loop has closed.
                self._task.get_loop().call_soon_threadsafe(self._enqueue, kind, data)

    def _enqueue(self, kind: str, data: Any) -> None:
        self._queue.append({"type": kind, "from": self.id, "no": next(self._numbers), "data": data})
        self._wake.set()

    def _beat(self) -> None:
        self._enqueue("beat", None)
        asyncio.get_running_loop().call_later(BEAT_S, self._beat)

    async def _run(self) -> None:
        layer = get_channel_layer()
        failing = False
        assert layer is not None
        self._beat()
        while await self._wake.wait():
            self._wake.clear()
            while self._queue:
                try:
                    async with asyncio.timeout(3):
                        await layer.group_send(GROUP, self._queue.popleft())
                    failing = False
                except Exception as error:  # Each channel layer raises its own kinds of error.
                    if not failing:
                        log.warning("cannot publish; browsers will be served from the database: %r", error)
                    failing = True
                    self._queue.clear()


publisher = Publisher()


def publish_on_commit(kind: str, data: Any) -> None:
    transaction.on_commit(lambda: publisher.publish(kind, data))

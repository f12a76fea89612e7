"""Limits how many requests are worked on at once, since each takes a thread and a database connection."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any
from weakref import WeakValueDictionary

# In lanes of their own: checking a password is slow and open to anyone, and a monitor must be answered in a jam.
_PAGES, _LOGINS, _MONITORS = asyncio.Semaphore(32), asyncio.Semaphore(4), asyncio.Semaphore(4)
_SIGN_ONS = asyncio.Semaphore(4)
_logging_in: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()  # by host


@asynccontextmanager
async def turn(scope: dict[str, Any]) -> AsyncIterator[None]:
    async with AsyncExitStack() as held:
        if scope["path"] == "/login" and scope["method"] == "POST":
            host = (scope.get("client") or [""])[0]
            await held.enter_async_context(_logging_in.setdefault(host, asyncio.Lock()))
            await held.enter_async_context(_LOGINS)
        elif scope["path"].startswith("/login/"):  # a provider that hangs must not keep local users waiting
            await held.enter_async_context(_SIGN_ONS)
        else:
            await held.enter_async_context(_MONITORS if scope["path"] == "/healthz" else _PAGES)
        yield

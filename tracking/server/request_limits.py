"""Limits how many requests are handled at once, since each takes a thread and a database connection.

Some routes have limits of their own. Checking a password is slow and open to anyone, so logins must not crowd out
pages. A monitor must get its answer even when every other slot is taken.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any
from weakref import WeakValueDictionary

_PAGES = asyncio.Semaphore(32)
_LOGINS = asyncio.Semaphore(4)
_MONITORS = asyncio.Semaphore(4)
_SIGN_ONS = asyncio.Semaphore(4)
_logging_in: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()  # a lock for each host that is logging in


@asynccontextmanager
async def turn(scope: dict[str, Any]) -> AsyncIterator[None]:
    """Waits for a free slot for this request, and holds the slot. A host gets only one login slot at a time."""
    async with AsyncExitStack() as held:
        if scope["path"] == "/login" and scope["method"] == "POST":
            host = (scope.get("client") or [""])[0]
            await held.enter_async_context(_logging_in.setdefault(host, asyncio.Lock()))
            await held.enter_async_context(_LOGINS)
        elif scope["path"].startswith("/login/"):  # A sign-on provider that hangs must not keep local users waiting.
            await held.enter_async_context(_SIGN_ONS)
        else:
            await held.enter_async_context(_MONITORS if scope["path"] == "/healthz" else _PAGES)
        yield

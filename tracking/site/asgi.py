"""The ASGI application: Django's pages, and the live websocket."""

import os
from contextlib import AsyncExitStack, ExitStack
from typing import Any

from channels.routing import ProtocolTypeRouter
from channels.sessions import CookieMiddleware
from django.core.asgi import get_asgi_application

from tracking.server.request_limits import turn

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tracking.site.settings")
_pages = get_asgi_application()

from tracking.live.consumer import LiveConsumer  # noqa: E402  (Django must be set up before models are imported.)
from tracking.server.share_cache import ShareCache  # noqa: E402


async def _django(scope: Any, receive: Any, send: Any) -> None:
    """Runs a request through Django, within the limit on concurrent requests.

    Views get an ExitStack as `scope["cleanup"]`, which is closed however the request ends. Django itself does not close
    a response that is cut off.
    """
    async with AsyncExitStack() as working:
        await working.enter_async_context(turn(scope))

        async def answer(message: Any) -> None:
            await working.aclose()  # Free the slot, so that a slow reader keeps nobody else waiting.
            await send(message)

        with ExitStack() as cleanup:
            await _pages(scope | {"cleanup": cleanup}, receive, answer)


_share_cache = ShareCache(_django)


async def _http(scope: Any, receive: Any, send: Any) -> None:
    await (_share_cache if scope["path"].startswith("/share/") else _django)(scope, receive, send)


application = ProtocolTypeRouter({"http": _http, "websocket": CookieMiddleware(LiveConsumer.as_asgi())})

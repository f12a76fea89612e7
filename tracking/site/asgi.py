"""The ASGI application: Django's pages, and the live websocket."""

import os
import warnings
from contextlib import ExitStack
from typing import Any

from channels.routing import ProtocolTypeRouter
from channels.sessions import CookieMiddleware
from django.core.asgi import get_asgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tracking.site.settings")
warnings.filterwarnings("ignore", "StreamingHttpResponse must consume synchronous")  # WhiteNoise's small files
_pages = get_asgi_application()

from tracking.live.consumer import LiveConsumer  # noqa: E402  (models need Django set up)


async def _http(scope: Any, receive: Any, send: Any) -> None:
    """Gives views a `cleanup` that runs however the request ends. Django closes no response that is cut off."""
    with ExitStack() as cleanup:
        await _pages(scope | {"cleanup": cleanup}, receive, send)


application = ProtocolTypeRouter({"http": _http, "websocket": CookieMiddleware(LiveConsumer.as_asgi())})

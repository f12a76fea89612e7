"""The ASGI application: Django's pages, and the live websocket."""

import os
import warnings

from channels.routing import ProtocolTypeRouter
from channels.sessions import CookieMiddleware
from django.core.asgi import get_asgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tracking.site.settings")
warnings.filterwarnings("ignore", "StreamingHttpResponse must consume synchronous")  # WhiteNoise's small files
_pages = get_asgi_application()

from tracking.live.consumer import LiveConsumer  # noqa: E402  (models need Django set up)

application = ProtocolTypeRouter({"http": _pages, "websocket": CookieMiddleware(LiveConsumer.as_asgi())})

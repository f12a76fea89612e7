"""Authenticates the websockets at /ws/live and /ws/alerts, and reads their acknowledgements. The hub sends."""

import json
import time
from typing import Any

from channels.consumer import get_handler_name
from channels.generic.websocket import AsyncWebsocketConsumer
from django.conf import settings
from django.http import HttpRequest
from django.utils.translation import get_language_from_request

from tracking.fleet.access import bearer
from tracking.live import logins
from tracking.live.flow import Flow
from tracking.live.hub import hub
from tracking.models import Token
from tracking.runner.database import DATABASE_ERRORS

MAX_MESSAGE_BYTES = 4096
TOO_BIG = 4009
MALFORMED = 4400
TRY_LATER = 4503


class LiveConsumer(AsyncWebsocketConsumer):
    channel_layer_alias = "none"  # No layer has this name. Only the hub subscribes to the channel layer.

    login: logins.Login
    viewer: logins.Viewer
    language: str

    async def dispatch(self, message: dict[str, Any]) -> None:
        """Dispatches without Channels' slow `close_old_connections`, since this consumer uses no connection."""
        await getattr(self, get_handler_name(message))(message)

    async def connect(self) -> None:
        self.flow = Flow()
        self.needs_snapshot = True
        headers = {name.decode("latin-1"): value.decode("latin-1") for name, value in self.scope["headers"]}
        login = self._login(headers) if self.scope["path"] in ("/ws/live", "/ws/alerts") else None
        self.alerts_only = self.scope["path"] == "/ws/alerts"
        try:
            viewer = login and await hub.login_checker.viewer(login)
        except DATABASE_ERRORS:
            await self.accept()  # A refused handshake carries no close code, and would look like a wrong login.
            await self.close(TRY_LATER)
            return
        if not (login and viewer):
            await self.close()
            return
        request = HttpRequest()
        request.META["HTTP_ACCEPT_LANGUAGE"] = headers.get("accept-language", "")
        self.login = login
        self.viewer = viewer
        self.language = get_language_from_request(request)
        await self.accept()
        try:
            await hub.join(self)
        except DATABASE_ERRORS:
            await self.close(TRY_LATER)

    def _login(self, headers: dict[str, str]) -> logins.Login | None:
        if secret := bearer(headers.get("authorization", "")):
            return logins.Login(token=Token.hash(secret))
        # A browser sends its cookie whichever page opens the socket, so the page's origin must be this site.
        origin = headers.get("origin", "")
        session = self.scope["cookies"].get(settings.SESSION_COOKIE_NAME, "")
        own = origin in (f"http://{headers.get('host')}", f"https://{headers.get('host')}", settings.PUBLIC_URL)
        return logins.Login(session=session) if origin and own and session.isalnum() else None

    async def receive(self, text_data: str | None = None, bytes_data: bytes | None = None) -> None:
        data = bytes_data or (text_data or "").encode()
        if len(data) > MAX_MESSAGE_BYTES:
            await self._refuse(TOO_BIG)
            return
        try:
            seq = json.loads(data)["ack"]
            self.needs_snapshot |= self.flow.answered(int(seq), time.monotonic())
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            await self._refuse(MALFORMED)

    async def _refuse(self, code: int) -> None:
        hub.browsers.discard(self)
        await self.close(code)

    async def disconnect(self, code: int) -> None:
        hub.browsers.discard(self)

"""Knows whether anybody is looking at the site. While nobody is, routine reports may wait longer to be stored."""

import math
import time
from typing import Any

from django.conf import settings
from django.core.signals import request_started
from django.dispatch import receiver

_LASTS_S = 10
_MONITORS_PATHS = ("/healthz", "/metrics")
_noted_at = -math.inf


def note() -> None:
    """Notes that somebody is looking now."""
    global _noted_at
    _noted_at = time.monotonic()


def is_paid() -> bool:
    """Returns True if somebody has looked lately. With Redis that is always assumed, as other processes may serve."""
    return bool(settings.REDIS_URL) or time.monotonic() - _noted_at < _LASTS_S


@receiver(request_started)
def _note_request(scope: dict[str, Any] | None = None, **_signal: object) -> None:
    if not (scope and scope["path"].endswith(_MONITORS_PATHS)):
        note()

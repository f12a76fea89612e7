"""The context that every page's template and scripts receive."""

import json
from functools import cache
from typing import Any

from django.conf import settings
from django.http import HttpRequest
from django.middleware.csrf import get_token
from django.utils.translation import get_language, override
from django.views.i18n import JSONCatalog

from tracking.domain.address import TRACKER_KINDS
from tracking.models import BaseStation, User
from tracking.models.vehicle import default_wiring
from tracking.places import loaded


@cache
def _script_translations(language: str) -> dict[str, str]:
    with override(language):
        catalog = json.loads(JSONCatalog().get(HttpRequest()).content)["catalog"]
    return {text: translated for text, translated in catalog.items() if isinstance(translated, str)}


def for_scripts() -> dict[str, Any]:
    """Returns the scripts' settings that do not depend on the user."""
    imported = loaded.without_waiting()
    credit = imported.about.credit if imported else ""
    language = get_language()
    return {
        "language": language,
        "timeZone": settings.TIME_ZONE,
        "mapCredit": credit,
        "words": _script_translations(language),
    }


def site(request: HttpRequest) -> dict[str, Any]:
    """Returns the context for every template. This is a Django context processor."""
    user = getattr(request, "user", None)
    can = {role: isinstance(user, User) and user.can(role) for role in ("dispatcher", "admin")}
    input_names = {kind: default_wiring([kind]).names for kind in TRACKER_KINDS}
    page = for_scripts() | {"csrf": get_token(request), "can": can, "inputNames": input_names}
    return {
        "uses_network": BaseStation.objects.exists,
        "can": can,
        "time_zone": settings.TIME_ZONE,
        "page_settings": page,
        "map_credit": page["mapCredit"],
    }

"""The sections of the administration pages, by slug, and their menu. Each heading of the menu has a module."""

from typing import Any

from django.utils.translation import gettext_lazy as _

from tracking.web.admin.sections import alerts, fleet, maps, office, sharing, site

SECTIONS = fleet.SECTIONS | alerts.SECTIONS | maps.SECTIONS | office.SECTIONS | sharing.SECTIONS | site.SECTIONS
# An entry is a section's slug, or the slug and the title of a page that is not a section.
MENU: list[tuple[Any, list[Any]]] = [
    (_("Fleet"), ["vehicles", ("unmapped", _("Unmapped radios")), "assignments", "groups", "profiles"]),
    (_("Alerts"), ["rules", "zones", "destinations", "deliveries"]),
    (_("Map"), [("street-map", _("Street map")), "layers", "overlays", "activities", "bases"]),
    (_("Office"), ["drivers", "shifts", "readings", "services", "schedules"]),
    (_("Sharing"), ["shares", "feeds"]),
    (_("Site"), ["users", "directory-groups", "tokens", ("settings", _("Settings")), "audit"]),
]

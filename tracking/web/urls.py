"""Every HTTP route."""

from django.contrib.auth.views import LogoutView
from django.urls import path, re_path
from django.views.generic import RedirectView

from tracking.web import account, api, diagnostics, maps, monitoring, network, office, pages, shared, sign_on
from tracking.web.admin import fleet, imports, modem_sheet, phone, street_map, views
from tracking.web.admin.sections import SECTIONS
from tracking.web.guards import needs
from tracking.web.reports.page import report

urlpatterns = [
    path("", pages.console, name="console"),
    path("alerts", pages.alert_history, name="alerts"),
    path("history", pages.history, name="history"),
    path("history/here", pages.who_was_here),
    path("vehicles/<int:id>", office.vehicle_page),
    path("reports", report, name="reports"),
    path("network", network.coverage, name="coverage"),
    path("network/bases", network.bases, name="bases"),
    path("network/recorders", network.recorders, name="recorders"),
    path("network/recorders/<int:id>", network.vehicle_recorders, name="recorder"),
    path("maps/<int:id>/<int:z>/<int:x>/<int:y>", maps.tile),
    path("maps/streets/<int:z>/<int:x>/<int:y>", maps.street_tile),
    path("share/<slug:token>", shared.page),
    path("share/<slug:token>/positions.geojson", shared.positions),
    path("share/<slug:token>/maps/streets/<int:z>/<int:x>/<int:y>", shared.street_tile),
    path("login", account.LoginView.as_view(), name="login"),
    path("login/oidc", sign_on.begin),
    path("login/oidc/done", sign_on.finish),
    path("logout", LogoutView.as_view(), name="logout"),
    path("account", account.account, name="account"),
    path("diagnostics", diagnostics.diagnostics, name="diagnostics"),
    path("admin/", needs("admin")(RedirectView.as_view(url="/admin/vehicles")), name="admin"),
    path("admin/unmapped", fleet.unmapped),
    path("admin/first-steps", fleet.first_steps),
    path("admin/settings", fleet.site_settings),
    path("admin/street-map", street_map.street_map),
    path("admin/import", imports.import_vehicles),
    path("admin/import-zones", imports.import_zones),
    path("admin/export-zones", imports.export_zones),
    path("admin/export", imports.export_vehicles),
    path("admin/vehicles/<int:id>/modem", modem_sheet.modem_sheet),
    path("admin/vehicles/<int:id>/phone", phone.phone),
    *(path(f"admin/{slug}", views.listing, {"slug": slug}) for slug in SECTIONS),
    *(path(f"admin/{slug}/add", views.editing, {"slug": slug}) for slug, s in SECTIONS.items() if s.can_add),
    *(path(f"admin/{slug}/<int:id>", views.editing, {"slug": slug}) for slug, s in SECTIONS.items() if s.form),
    path("healthz", monitoring.healthz),
    path("metrics", monitoring.metrics),
    path("api/v1/", api.api.urls),
    re_path("^api/", api.unknown),
]

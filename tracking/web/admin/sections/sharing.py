"""The sections under the menu's heading Sharing."""

from django.utils.translation import gettext_lazy as _

from tracking import models
from tracking.feeds import urls as feed_urls
from tracking.templatetags.fleet import ago
from tracking.web.admin import sharing
from tracking.web.admin.sections.base import ENABLING, NAME, Section, names_or_all

SECTIONS = {
    "shares": Section(
        title=_("Shared links"),
        rows=lambda: models.Share.objects.select_related("group").prefetch_related("vehicles"),
        columns=[
            NAME,
            (_("Vehicles"), lambda s: s.group or ", ".join(map(str, s.vehicles.all()))[:200]),
            (_("Delay (s)"), lambda s: s.delay_s),
            (_("Ends"), lambda s: s.expires_at),
            (_("Status"), sharing.share_status),
        ],
        search=["name"],
        empty=_("A shared link shows some vehicles on a map with no login, for a town's website or a customer."),
        form=sharing.ShareForm,
        template="admin/share.html",
        remove=_("Revoke"),
    ),
    "feeds": Section(
        title=_("Feeds"),
        rows=lambda: models.Feed.objects.select_related("progress").prefetch_related("groups"),
        columns=[
            NAME,
            (_("URL"), lambda f: feed_urls.masked(f.url)),
            (_("Groups"), lambda f: names_or_all(f.groups.all())),
            (_("Last sent"), lambda f: ago(f.progress.sent_at if hasattr(f, "progress") else None)),
            (_("Status"), sharing.feed_status),
        ],
        search=["name"],
        empty=_("A feed passes every position on to a webhook, to Traccar or to an MQTT broker."),
        form=sharing.FeedForm,
        setters=ENABLING,
    ),
}

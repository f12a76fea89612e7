"""Feeds to other systems, and what waits to be sent to them."""

import base64
import secrets

from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking.models.site import Configuration
from tracking.models.vehicle import Group

KINDS = {
    **dict.fromkeys(("http", "https"), "webhook"),
    **dict.fromkeys(("osmand+http", "osmand+https"), "traccar"),
    **dict.fromkeys(("mqtt", "mqtts"), "mqtt"),
}  # by scheme


def new_secret() -> str:
    """In the form of the Standard Webhooks specification."""
    return "whsec_" + base64.b64encode(secrets.token_bytes(24)).decode()


class Feed(Configuration):
    name = models.CharField(_("Name"), max_length=100)
    url = models.CharField(
        _("URL"),
        max_length=2000,
        help_text=_(
            "A webhook: https://HOST/PATH. Traccar: osmand+http://HOST:5055. MQTT: mqtt://USER:PASSWORD@HOST, "
            "or mqtts:// with TLS."
        ),
    )
    groups = models.ManyToManyField(
        Group, blank=True, verbose_name=_("Only these groups"), help_text=_("None ticked: the whole fleet.")
    )
    enabled = models.BooleanField(
        _("Enabled"), default=True, help_text=_("While it is off, nothing new is kept for it.")
    )
    secret = models.CharField(_("Signing secret"), max_length=100, default=new_secret, editable=False)

    class Meta:
        ordering = ["name", "id"]
        verbose_name = _("Feed")

    def __str__(self) -> str:
        return self.name

    @property
    def kind(self) -> str:
        return KINDS[self.url.partition("://")[0].lower()]


class FeedProgress(models.Model):
    """Written by the worker that serves the feed, and so apart from what an admin saves. Times are Unix seconds."""

    feed = models.OneToOneField(Feed, models.CASCADE, primary_key=True, related_name="progress")
    worker = models.CharField(max_length=32, blank=True)  # Kept because a release offered it.
    leased_until = models.FloatField(default=0)  # Kept because a release offered it.
    sent = models.BigIntegerField(default=0)
    sent_at = models.FloatField(null=True)
    dropped = models.BigIntegerField(default=0)  # for having waited too long
    error = models.TextField(blank=True)


class FeedBatch(models.Model):
    """Deleted once it has been delivered. A row for each feed, and no cursor, as ids can commit out of order."""

    feed = models.BigIntegerField()  # not a foreign key, so that deleting a feed can never fail a batch of ingest
    lane = models.BigIntegerField(default=0)  # 0, or a vehicle that the receiver refuses, which must hold up no other
    queued_at = models.FloatField()
    count = models.IntegerField()
    data = models.BinaryField()  # a `bus.feed_queue.Parcel`

    class Meta:
        indexes = [models.Index(fields=["feed", "lane", "id"], name="feed_queue")]

"""Defines feeds to other systems, and their queues."""

import base64
import secrets

from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking.models.site import Configuration
from tracking.models.vehicle import Group

KINDS = {  # This maps a URL's scheme to the kind of feed.
    **dict.fromkeys(("http", "https"), "webhook"),
    **dict.fromkeys(("osmand+http", "osmand+https"), "traccar"),
    **dict.fromkeys(("mqtt", "mqtts"), "mqtt"),
}


def new_secret() -> str:
    """Returns a signing secret in the format of the Standard Webhooks specification."""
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
    """The worker writes a feed's progress here, where an admin's save cannot undo it. Times are Unix seconds."""

    feed = models.OneToOneField(Feed, models.CASCADE, primary_key=True, related_name="progress")
    worker = models.CharField(max_length=32, blank=True)  # Kept because a release offered it.
    leased_until = models.FloatField(default=0)  # Kept because a release offered it.
    sent = models.BigIntegerField(default=0)
    sent_at = models.FloatField(null=True)
    dropped = models.BigIntegerField(default=0)  # This counts the items dropped for waiting too long.
    error = models.TextField(blank=True)


class FeedBatch(models.Model):
    """A row is one parcel in a feed's queue, and is deleted once it has been delivered.

    Each feed has its own rows. A cursor into shared rows would skip some, since ids can commit out of order.
    """

    # This is not a foreign key, so that deleting a feed can never make a batch of ingest fail.
    feed = models.BigIntegerField()
    lane = models.BigIntegerField(default=0)  # This is 0, or the id of a refused vehicle. See `feeds.queue`.
    queued_at = models.FloatField()
    count = models.IntegerField()
    data = models.BinaryField()  # This is a `bus.feed_queue.Parcel`.

    class Meta:
        indexes = [models.Index(fields=["feed", "lane", "id"], name="feed_queue")]

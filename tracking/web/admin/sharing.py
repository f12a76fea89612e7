"""The forms and columns of feeds and shared links."""

from datetime import timedelta
from typing import Any

from django import forms
from django.db.models import Model
from django.utils.translation import gettext_lazy as _

from tracking import clock
from tracking.alerts.wording import duration
from tracking.feeds import queue, shares, urls
from tracking.models import Feed, FeedProgress, Share, Vehicle
from tracking.models.feed import new_secret
from tracking.web.fields import MomentField


class FeedForm(forms.ModelForm):
    new_secret = forms.BooleanField(label=_("Make a new signing secret"), required=False)
    secret_note = _("Copy the webhook's signing secret now. It cannot be shown again.")

    class Meta:
        model = Feed
        fields = ["name", "url", "groups", "enabled"]
        widgets = {"groups": forms.CheckboxSelectMultiple}

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._stored_url = self.instance.url
        if self.instance.pk:
            self.initial["url"] = urls.masked(self._stored_url)
        if not (self.instance.pk and self.instance.kind == "webhook"):
            del self.fields["new_secret"]

    def clean_url(self) -> str:
        return urls.to_store(self.cleaned_data["url"], self._stored_url)

    def save(self, commit: bool = True) -> Model:
        if self.instance.kind == "webhook" and self.cleaned_data.get("new_secret", True):
            self.instance.secret = new_secret()
            self.secret = self.instance.secret
        return super().save()


def feed_status(feed: Feed) -> str:
    progress = FeedProgress.objects.filter(feed=feed).first() or FeedProgress()
    waiting, behind_s, refused = queue.standing(feed, clock.now())
    figures = {"duration": duration(behind_s), "count": waiting, "names": ", ".join(map(str, refused[:10]))}
    parts = [
        not feed.enabled and _("Disabled."),
        behind_s >= 5 and _("%(duration)s behind (waiting: %(count)s).") % figures,
        feed.enabled and behind_s < 5 and not (waiting and progress.error) and _("Up to date."),
        waiting and progress.error,
        refused
        and _("Traccar refuses %(names)s. Check the URL, and add a device there with the address as its identifier.")
        % figures,
        progress.dropped and _("Dropped after waiting for 14 days: %(count)s.") % {"count": progress.dropped},
    ]
    return " ".join(str(part) for part in parts if part)


class ShareForm(forms.ModelForm):
    opens_when_saved = True
    must_end_later = True  # The API turns this off for a change that leaves the end alone.

    class Meta:
        model = Share
        fields = ["name", "group", "vehicles", "expires_at", "delay_s"]
        field_classes = {"expires_at": MomentField}
        widgets = {"vehicles": forms.CheckboxSelectMultiple({"data-searched": True})}

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.fields["vehicles"].queryset = Vehicle.objects.filter(retired_at=None)  # type: ignore[attr-defined]
        if not self.instance.pk:
            self.initial["expires_at"] = clock.moment().replace(minute=0, second=0) + timedelta(days=7)

    def clean(self) -> None:
        super().clean()
        given = self.cleaned_data
        if not self.errors:
            shares.check(given["group"], given["vehicles"], given["expires_at"] if self.must_end_later else None)


def share_status(share: Share) -> Any:
    return _("Open") if share.expires_at > clock.moment() else _("Ended")

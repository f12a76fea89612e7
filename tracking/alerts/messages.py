"""Writes the texts of notifications, in the active language."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime

from django.conf import settings
from django.utils import formats, timezone
from django.utils.translation import gettext as _

from tracking import clock
from tracking.alerts import items
from tracking.alerts.transport.sending import Text
from tracking.alerts.wording import explanation, local_time, subject, title
from tracking.models import Alert, Delivery
from tracking.places import loaded
from tracking.places.words import without_accents

_TONES = {"info": "info", "warning": "warning", "critical": "failure"}


def _position(alert: Alert) -> list[str]:
    return [] if alert.lat is None or alert.is_private else [f"{alert.lat:.5f}, {alert.lon:.5f}"]


def _short_place(alert: Alert) -> list[str]:
    """Returns the place without accents, since one accent more than halves the length of an SMS."""
    return [without_accents(_one_line(place))] if (place := items.place(alert)) else []


def _link(alert: Alert) -> str:
    return settings.PUBLIC_URL + (f"/?vehicle={alert.vehicle_id}" if alert.vehicle_id else "/")


def _footer(alert: Alert) -> list[str]:
    place = items.place(alert)
    imported = loaded.without_waiting()
    lines = [_("Place: %(place)s") % {"place": _one_line(place)}] if place else []
    lines += [_("Last position: %(position)s") % {"position": each} for each in _position(alert)]
    is_from_the_map = imported and alert.place and alert.place[1]
    return [
        *lines,
        *([_("Map data") + f": {imported.about.credit}"] if imported and is_from_the_map else []),
        _link(alert),
    ]


def _short_time(moment: datetime) -> str:
    """Returns the time of day, with the date unless that is today."""
    moment = timezone.localtime(moment)
    day = "" if moment.date() == clock.today() else f"{formats.date_format(moment, 'DATE_FORMAT')} "
    return f"{day}{moment:%H:%M}"


def _one_line(text: str) -> str:
    """Collapses whitespace. A title becomes a mail header, in which a line break would start another header."""
    return " ".join(text.split())


def about(delivery: Delivery) -> Text:
    """Returns the message for one delivery: an alert, an escalation or an all-clear."""
    alert = delivery.alert
    recovery = delivery.event == Delivery.Event.CLEARED
    items.locate([alert])
    heading = _one_line(f"{subject(alert)}: {title(alert)}")
    tone = _TONES[alert.severity]
    cause = [explanation(alert)]
    when = _short_time(alert.opened_at)
    times = [_("Began: %(time)s") % {"time": local_time(alert.opened_at)}]
    if alert.cleared_at and "withdrawn" not in alert.detail and (alert.cleared_at > alert.opened_at or recovery):
        times.append(_("Ended: %(time)s") % {"time": local_time(alert.cleared_at)})
        when += f"-{_short_time(alert.cleared_at)}"
    if recovery:
        heading = _("Cleared: %(alert)s") % {"alert": heading}
        tone = "success"
        cause = []
    elif delivery.event == Delivery.Event.ESCALATED:
        heading = _("Not acknowledged: %(alert)s") % {"alert": heading}
    if alert.late:
        times.append(_("Reported late, at %(time)s.") % {"time": local_time(alert.raised_at)})
    body = "\n".join([heading, *cause, *times, *_footer(alert)])
    return Text(heading, body, tone, (when, *_short_place(alert), *_position(alert), *cause, _link(alert)))


def digest(deliveries: Sequence[Delivery]) -> Text:
    """Returns one message that counts the alerts of several deliveries."""
    alerts = sorted({delivery.alert for delivery in deliveries}, key=lambda alert: alert.opened_at)
    first = alerts[0]
    last = alerts[-1]
    items.locate(alerts)
    heading = _one_line(_("%(subject)s: repeated alerts") % {"subject": subject(first)})
    if any(delivery.event == Delivery.Event.ESCALATED for delivery in deliveries):
        heading = _("Not acknowledged: %(alert)s") % {"alert": heading}
    period = {"start": local_time(first.opened_at), "end": local_time(last.opened_at)}
    still_open = {title(alert) for alert in alerts if alert.cleared_at is None}
    latest = {title(alert): alert for alert in alerts}
    counts = []
    for name, count in Counter(map(title, alerts)).items():
        status = _("still open") if name in still_open else _("cleared")
        if name not in still_open and "withdrawn" in latest[name].detail:
            status = _("no longer watched")
        counts.append(f"{count} × {name} ({status})")
    body = "\n".join([heading, _("From %(start)s to %(end)s:") % period, *counts, *_footer(last)])
    # An SMS with a multiplication sign in it holds 70 characters, not 160.
    essentials = (
        *(line.replace(" ×", "x", 1) for line in counts),
        _short_time(last.opened_at),
        *_short_place(last),
        *_position(last),
    )
    tone = "failure" if any(alert.severity == "critical" for alert in alerts) else "warning"
    return Text(heading, body, tone, (*essentials, _link(last)))


def trial() -> Text:
    """Returns the message with which an admin tests a destination."""
    heading = _("Morsefleet test")
    lines = (_("This destination works."), f"{settings.PUBLIC_URL}/")
    return Text(heading, "\n".join([heading, *lines]), "info", lines)

"""Alerts in words, in the active language: the same for the console, the history and messages."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime

from django.conf import settings
from django.utils import formats, timezone
from django.utils.translation import gettext as _

from tracking.alerts.transport import Message
from tracking.models import Alert, Delivery
from tracking.models.alert import KINDS
from tracking.models.vehicle import INPUT_NAMES

_TONES = {"info": "info", "warning": "warning", "critical": "failure"}


def local_time(moment: datetime) -> str:
    moment = timezone.localtime(moment)
    return f"{formats.date_format(moment, 'DATETIME_FORMAT')} {moment.tzname()}"


def duration(seconds: float) -> str:
    seconds = round(seconds)
    if seconds < 90:
        return f"{seconds} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def title(alert: Alert) -> str:
    """A rule's alert goes by the rule's name."""
    return alert.label if alert.cause.startswith("rule:") else str(KINDS[alert.kind])


def subject(alert: Alert) -> str:
    return alert.vehicle.name if alert.vehicle else alert.label or _("All links")


def explanation(alert: Alert) -> str:
    detail = alert.detail
    match alert.kind:
        case "input":
            name = (alert.vehicle and alert.vehicle.wiring.names[detail["input"]]) or INPUT_NAMES[detail["input"]]
            return (_("%(input)s: on.") if detail["level"] else _("%(input)s: off.")) % {"input": name}
        case "overspeed":
            where = f" ({detail['zone']})" if "zone" in detail else ""
            return _("%(speed_kmh)s km/h, with a limit of %(limit_kmh)s km/h") % detail + f"{where}."
        case "zone_enter":
            return _("Entered %(zone)s.") % detail
        case "zone_exit":
            return _("Left %(zone)s.") % detail
        case "radio_lost":
            return _silence(alert)
        case "link_down" if alert.label:
            return detail["error"] or _("Its gateway has stopped.")
    return {
        "gps_lost": _("The modem has lost its link to the GPS receiver."),
        "no_fix": _("The receiver cannot fix its position."),
        "on_battery": _("The modem has lost its main power."),
        "cold_start": _("The modem has restarted."),
        "clock_wrong": _("The modem's clock is ahead, so its records are timed at arrival."),
        "base_down": _("Most of its vehicles fell silent together."),
        "link_down": _("Nothing at all is being heard."),
        "spool_full": _("The gateway cannot keep what it receives. Reports are being lost."),
    }[alert.kind]


def _silence(alert: Alert) -> str:
    detail = alert.detail
    parts = [_("Fell silent at %(time)s.") % {"time": local_time(datetime.fromisoformat(detail["silent_since"]))}]
    if detail.get("usual_outage_s"):
        usual = {"duration": duration(detail["usual_outage_s"])}
        parts.append(_("A known dead place: outages here usually last %(duration)s.") % usual)
    elif detail.get("dead_place"):
        parts.append(_("A known dead place."))
    if detail.get("gap_filled"):
        parts.append(_("Gap filled from the recorder (records: %(backlog_records)s).") % detail)
    elif detail.get("backlog_records"):
        parts.append(_("Gap partly filled from the recorder (records: %(backlog_records)s).") % detail)
    return " ".join(parts)


def _footer(alert: Alert) -> list[str]:
    lines = []
    if alert.lat is not None:
        lines.append(_("Last position: %(position)s") % {"position": f"{alert.lat:.5f}, {alert.lon:.5f}"})
    return [*lines, settings.PUBLIC_URL + (f"/?vehicle={alert.vehicle_id}" if alert.vehicle_id else "/")]


def _one_line(text: str) -> str:
    """A title becomes a header, where a line break in someone's name would start another."""
    return " ".join(text.split())


def message(delivery: Delivery) -> Message:
    alert = delivery.alert
    heading, tone = _one_line(f"{subject(alert)}: {title(alert)}"), _TONES[alert.severity]
    lines = [explanation(alert), _("Began: %(time)s") % {"time": local_time(alert.opened_at)}]
    if alert.cleared_at and (alert.cleared_at > alert.opened_at or delivery.event == Delivery.Event.CLEARED):
        lines.append(_("Ended: %(time)s") % {"time": local_time(alert.cleared_at)})
    if delivery.event == Delivery.Event.CLEARED:
        heading, tone, lines = _("Cleared: %(alert)s") % {"alert": heading}, "success", lines[1:]
    elif delivery.event == Delivery.Event.ESCALATED:
        heading = _("Not acknowledged: %(alert)s") % {"alert": heading}
    if alert.late:
        lines.append(_("Reported late, at %(time)s.") % {"time": local_time(alert.raised_at)})
    # Some services drop the title, so the body repeats it.
    return Message(heading, "\n".join([heading, *lines, *_footer(alert)]), tone)


def digest(deliveries: Sequence[Delivery]) -> Message:
    alerts = sorted({delivery.alert for delivery in deliveries}, key=lambda alert: alert.opened_at)
    heading = _one_line(_("%(subject)s: repeated alerts") % {"subject": subject(alerts[0])})
    period = {"start": local_time(alerts[0].opened_at), "end": local_time(alerts[-1].opened_at)}
    lines = [_("From %(start)s to %(end)s:") % period]
    still_open = {title(alert) for alert in alerts if alert.cleared_at is None}
    for name, count in Counter(map(title, alerts)).items():
        status = _("still open") if name in still_open else _("cleared")
        lines.append(f"{count} × {name} ({status})")
    return Message(heading, "\n".join([heading, *lines, *_footer(alerts[-1])]), "warning")


def trial() -> Message:
    return Message(_("Morsefleet test"), _("This destination works.") + f"\n{settings.PUBLIC_URL}/", "info")

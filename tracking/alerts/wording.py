"""Puts alerts into words in the active language, for the console, the alert history and notifications alike."""

import logging
from datetime import date, datetime
from typing import Any

from django.utils import formats, timezone
from django.utils.translation import gettext as _

from tracking.domain import alert_kinds
from tracking.domain.alert_facts import Reason, Stage
from tracking.domain.belief import is_poor
from tracking.domain.instants import instant
from tracking.models import Alert
from tracking.models.alert import KINDS
from tracking.models.tracker_events import EVENTS
from tracking.models.vehicle import INPUT_NAMES

log = logging.getLogger(__name__)


def local_time(moment: datetime) -> str:
    moment = timezone.localtime(moment)
    return f"{formats.date_format(moment, 'DATETIME_FORMAT')} {moment.tzname()}"


def duration(seconds: float) -> str:
    seconds = round(seconds)
    if seconds < 90:
        return f"{seconds} s"
    if seconds > 172_800:
        return f"{seconds // 86_400} d"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def title(alert: Alert) -> str:
    """Returns the rule's name for a rule's alert, and otherwise the title of the alert's kind."""
    if alert.kind == "service_due":
        return f"{KINDS[alert.kind]}: {alert.label}"
    # A private trip hides the rule's name, which may give away its zone.
    is_named = alert.cause.startswith("rule:") and not alert.is_private
    return alert.label if is_named else str(KINDS.get(alert.kind, alert.kind))


def subject(alert: Alert) -> str:
    """Returns the name of what the alert is about, such as a vehicle, a link or a base station."""
    if "trackers" in alert.detail:
        return _("Mobile network")
    return alert.vehicle.name if alert.vehicle else alert.label or _("All links")


def service_due(km: int | None, engine_h: int | None, day: date | None) -> str:
    parts = [km is not None and f"{km} km", engine_h is not None and f"{engine_h} h", day and formats.date_format(day)]
    return " / ".join(part for part in parts if part)


def explanation(alert: Alert) -> str:
    if alert.detail.get("withdrawn") == "server_clock":
        return _("Raised by mistake: it was the server's clock that was wrong.")
    if "withdrawn" in alert.detail:
        unwatched = _("It is no longer watched, because of a setting. Its cause may still be there.")
        return f"{_cause(alert)} {unwatched}"
    return _cause(alert)


def _cause(alert: Alert) -> str:
    detail = alert.detail
    if detail.get("mistaken"):
        return _("Raised by mistake: the modem's clock was wrong, and it was in another vehicle by then.")
    if alert.is_private:
        return _("On a private trip.")
    try:
        return _composed(alert) or _declared(alert)
    except (KeyError, TypeError, ValueError):  # An alert must be sent even without an explanation.
        log.exception("an alert of the kind %s could not be worded", alert.kind)
        return ""


def _declared(alert: Alert) -> str:
    """Returns the explanation that the kind declares, or the first of its variants that fits."""
    kind = alert_kinds.BY_NAME[alert.kind]
    text = next((text for key, text in kind.variants.items() if alert.detail.get(key)), kind.explanation)
    return text and _(text) % (alert.detail | {"duration": duration(alert.detail.get("for_s", 0))})


def _composed(alert: Alert) -> str | None:
    """Returns the explanation of a kind that needs more than a template, and None for any other."""
    detail = alert.detail
    match alert.kind:
        case "service_due":
            day = detail["due_on"] and date.fromisoformat(detail["due_on"])
            return _("Due: %(when)s.") % {"when": service_due(detail["due_km"], detail["due_engine_h"], day)}
        case "input":
            profile = alert.vehicle and alert.vehicle.profile
            name = (profile and profile.names[detail["input"]]) or INPUT_NAMES[detail["input"]]
            return (_("%(input)s: on.") if detail["level"] else _("%(input)s: off.")) % {"input": name}
        case "overspeed":
            where = f" ({detail['zone']})" if "zone" in detail else ""
            speeds = detail | {"speed_kmh": detail.get("max_speed_kmh", detail["speed_kmh"])}
            return _("%(speed_kmh)s km/h, with a limit of %(limit_kmh)s km/h") % speeds + f"{where}."
        case "clock_wrong" if "error_s" in detail:
            slow = _("The modem's clock is %(duration)s slow. Its records are timed truly; turn its time sync on.")
            fast = _("The modem's clock is %(duration)s fast. Its records are timed truly; turn its time sync on.")
            return (slow if detail["error_s"] < 0 else fast) % {"duration": duration(abs(detail["error_s"]))}
        case "server_clock":
            return clock_finding(detail["finding"], detail["error_s"])
        case "radio_lost":
            return _silence(alert)
        case "sos":
            return _call_for_help(detail)
        case "tracker_event":
            return _("Its tracker reports, with panic priority: %(event)s.") % {"event": event_name(detail["event"])}
        case "link_down" if alert.label and "trackers" not in detail:
            return detail["error"] or _("Its gateway has stopped.")
    return None


def clock_finding(finding: str, error_s: float) -> str:
    """Explains a `server_clock` alert. `site_alerts.check_clock` chooses the `finding`."""
    if finding == "gap":
        found = _("By the server's clock, Morsefleet had not run for %(duration)s.")
    elif finding == "followed" and error_s > 0:
        found = _("The server's clock has stepped %(duration)s forward.")
    elif finding == "followed":
        found = _("The server's clock has stepped %(duration)s back.")
    elif error_s > 0:
        found = _("The server's clock was found to be %(duration)s ahead.")
    else:
        found = _("The server's clock was found to be %(duration)s behind.")
    outcome = {
        "held": _("Morsefleet keeps to its own time until the clock is put right, or an admin confirms it."),
        "outvoted": _("Morsefleet goes by the vehicles' GPS time until the clock is put right."),
    }.get(finding) or _("If its date is right, an admin can confirm that in Diagnostics.")
    return f"{found % {'duration': duration(abs(error_s))}} {outcome}"


def event_name(number: int) -> str:
    return f"{EVENTS[number]} ({number})" if number in EVENTS else _("event %(number)s") % {"number": number}


def _call_for_help(detail: dict[str, Any]) -> str:
    parts = [_("Someone is calling for help.")]
    if detail.get("event"):
        parts.append(_("Its tracker reports, with panic priority: %(event)s.") % {"event": event_name(detail["event"])})
    if "fix_age_s" in detail:
        parts.append(
            _("The position is from %(duration)s before the call.") % {"duration": duration(detail["fix_age_s"])}
        )
    if is_poor(detail.get("accuracy_m")):
        parts.append(_("The position may be off by %(accuracy_m)s m.") % detail)
    return " ".join(parts)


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


def progress(alert: Alert) -> str:
    """Returns why the alert has not been sent or escalated yet, and until when, or "" if it is not waiting."""
    if alert.notify_at is None:
        return ""
    held = alert.stage == Stage.HELD
    words = {
        Reason.SHELVED: _("Not sent: shelved until %(time)s.")
        if held
        else _("Escalates at %(time)s, after the shelf."),
        Reason.DEAD_PLACE: _("Not sent: a known dead place, so it waits until %(time)s."),
        Reason.INHIBITED: _("Not sent: part of a wider outage."),
        Reason.OFF_DUTY: (
            _("Not sent: nobody is on duty until %(time)s.") if held else _("Escalates at %(time)s, when duty begins.")
        ),
        Reason.DISABLED: (
            _("Not sent: its destination is disabled.") if held else _("Not escalated: that destination is disabled.")
        ),
        Reason.SENDING: _("Not delivered yet.") if alert.stage == Stage.DUE else _("Escalated; not delivered yet."),
        Reason.DIGEST: _("Not sent: it keeps repeating, so it waits for a digest until %(time)s."),
        Reason.UNACKNOWLEDGED: _("Escalates at %(time)s unless acknowledged."),
    }
    until = instant(alert.detail["digest_at"]) if alert.waiting_for == Reason.DIGEST else alert.notify_at
    return words[Reason(alert.waiting_for)] % {"time": local_time(until)}

"""Opens and ends the alerts for wider outages, which explain the silence of many vehicles at once.

Such a *cause* is a failed link, base station or mobile network, or a full spool. It inhibits the Radio lost alerts of
the vehicles behind it. `domain.silence` makes the decisions, and this module connects them to the database.
"""

from collections.abc import Sequence
from datetime import timedelta

from django.db.models import Q

from tracking.alerts import lifecycle, site_alerts
from tracking.domain import silence, watch
from tracking.domain.address import format_address, kind_of
from tracking.domain.instants import instant
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.models import Alert, BaseStation

_KINDS = ("link_down", "base_down", "spool_full")
# A cleared cause still counts for this long, which exceeds the longest default wait for a vehicle.
_RECENT = timedelta(days=4)


def _as_domain(alert: Alert) -> silence.Cause:
    base = int(alert.detail["base"], 16) if alert.kind == "base_down" else None
    ended_at = alert.cleared_at.timestamp() if alert.cleared_at else None
    return silence.Cause(
        alert.opened_at.timestamp(), ended_at, base, alert.detail.get("link"), alert.detail.get("trackers", ())
    )


def heard_again() -> list[Alert]:
    """Returns the open causes that were inferred from silence, and whose radios are being heard again."""
    found = []
    for alert in site_alerts.still_open("base_down", "link_down").values():
        if alert.cause == site_alerts.ALL_LINKS:
            is_over = radios.morse_heard_at() > alert.opened_at.timestamp()
        elif alert.kind == "base_down":
            is_over = _base_is_back(alert)
        else:
            is_over = _trackers_are_back(alert)
        if is_over:
            found.append(alert)
    return found


def _base_is_back(alert: Alert) -> bool:
    """Returns whether the base station, or most of its vehicles, has been heard since the alert opened.

    The vehicles count because BASIC datagrams name no base station, and some fleets send nothing else.
    """
    cause = _as_domain(alert)
    assert cause.base is not None
    if BaseStation.objects.filter(address=cause.base, heard_at__gt=cause.began_at).exists():
        return True
    return _are_most_heard(alert, radios.read_on_base(cause.base))


def _trackers_are_back(alert: Alert) -> bool:
    """Returns whether most of the trackers that should be reporting have been heard since the alert opened.

    Unmapped and parked devices are left out, since they say little about the vehicles that fell silent on the move.
    """
    if not (kinds := alert.detail.get("trackers")):
        return False
    roster = Roster.current()
    inhibited = set(alert.inhibited.values_list("vehicle", flat=True))
    states = {
        address: state
        for address, state in radios.read_trackers().items()
        if kind_of(address) in kinds
        and (watch.expects_reports(state, roster.watch(address)) or roster.watch(address).vehicle in inhibited)
    }
    return not states or _are_most_heard(alert, states)


def _are_most_heard(alert: Alert, states: dict[int, State]) -> bool:
    began_at = alert.opened_at.timestamp()
    heard = {address for address, state in states.items() if (state.heard_at or 0) > began_at}
    if not heard:
        return False
    roster = Roster.current()
    inhibited = set(alert.inhibited.filter(cleared_at=None).values_list("vehicle", flat=True))
    # A vehicle that is parked, or was lost before the outage, says nothing about the outage.
    missing = [
        address
        for address, state in states.items()
        if address not in heard and (state.radio == "ok" or roster.watch(address).vehicle in inhibited)
    ]
    return len(heard) >= len(missing)


def covering(causes: Sequence[Alert], address: int, state: State, allowance_s: int, now: float) -> Alert | None:
    """Returns the first cause that explains this radio's silence, or None."""
    return next((cause for cause in causes if _as_domain(cause).excuses(address, state, allowance_s, now)), None)


def find(roster: Roster, outages: watch.Outages, now: float, *, trackers: bool) -> list[Alert]:
    """Opens the causes that the silence of the MORSE radios, or of the trackers, points to.

    Returns all the open and recently cleared causes, with the open ones first.
    """
    recent = Q(cleared_at=None) | Q(cleared_at__gte=instant(now) - _RECENT)
    causes = list(Alert.objects.filter(recent, vehicle=None, kind__in=_KINDS).order_by("-pk")[:200])
    causes.sort(key=lambda cause: cause.cleared_at is not None)
    states = radios.read_trackers() if trackers else radios.read_morse()
    listeners = _listeners(states, [_as_domain(cause) for cause in causes], roster, outages, now)
    if trackers:
        kinds, silent = silence.trackers_down(listeners, now)
        new = [_inhibit_lost(_begin_mobile(kinds, now), silent, roster)] if silent else []
    elif silent := silence.link_down(listeners, max(state.heard_at or 0 for state in states.values()), now):
        new = [_inhibit_lost(site_alerts.begin("link_down", site_alerts.ALL_LINKS, "", now), silent, roster)]
    else:
        new = [
            _inhibit_lost(_begin_base(base, now), on, roster) for base, on in silence.bases_down(listeners, now).items()
        ]
    return new + causes


def _begin_mobile(kinds: Sequence[str], now: float) -> Alert:
    """Opens the alert for a failed mobile network, and ends any earlier alert for the same kinds of tracker.

    The trackers that are silent now were heard while the earlier alert was open, so that outage must have ended.
    """
    cause = f"mobile:{','.join(kinds)}"
    if earlier := site_alerts.still_open("link_down").get(cause):
        site_alerts.end(earlier)
    return site_alerts.begin("link_down", cause, "", now, trackers=kinds)


def _listeners(
    states: dict[int, State], known: list[silence.Cause], roster: Roster, outages: watch.Outages, now: float
) -> list[silence.Listener]:
    """Returns the radios that should be reporting, except those whose silence a known cause explains."""
    listeners = []
    for address, state in states.items():
        expected = roster.watch(address)
        if state.heard_at is None or state.radio == "unknown" or not watch.expects_reports(state, expected):
            continue
        period = watch.period_s(state, expected)
        missed_at = watch.after(state.heard_at, silence.missed_after_s(period), outages)
        # Vehicles that fell silent when a link broke must not also count as a sign that their base station is down.
        if missed_at > now or not any(cause.accounts_for(address, state) for cause in known):
            lost = state.radio == "lost"
            listeners.append(silence.Listener(address, state.heard_at, period, missed_at, state.base, lost))
    return listeners


def _begin_base(address: int, now: float) -> Alert:
    base = BaseStation.objects.filter(address=address).first() or BaseStation(address=address, name="")
    return site_alerts.begin(
        "base_down", f"base:{format_address(address)}", str(base), now, base=format_address(address)
    )


def _inhibit_lost(cause: Alert, silent: list[silence.Listener], roster: Roster) -> Alert:
    """Inhibits the Radio lost alerts that opened before this cause was recognised, and returns the cause.

    Vehicles with short periods can be lost before enough others have missed a report.
    """
    not_heard_since = [each for each in silent if each.lost and each.heard_at <= cause.opened_at.timestamp()]
    vehicles = [roster.watch(listener.address).vehicle for listener in not_heard_since]
    alerts = Alert.objects.filter(kind="radio_lost", cleared_at=None, inhibited_by=None, vehicle__in=vehicles)
    lifecycle.inhibit(alerts.values_list("pk", flat=True), cause)
    return cause

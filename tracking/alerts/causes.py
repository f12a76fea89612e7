"""Alerts that explain many vehicles' silence at once: a link, a base station, the mobile network, a full spool."""

from collections.abc import Sequence
from datetime import timedelta

from django.db.models import Max, Q

from tracking.alerts import lifecycle, site_alerts
from tracking.domain import silence, watch
from tracking.domain.address import FIRST_TRACKER, format_address, kind_of
from tracking.domain.instants import instant
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.models import Alert, BaseStation, Radio

_KINDS = ("link_down", "base_down", "spool_full")
_RECENT = timedelta(days=4)  # longer than the longest default wait for a vehicle


def _as_domain(alert: Alert) -> silence.Cause:
    base = int(alert.detail["base"], 16) if alert.kind == "base_down" else None
    ended_at = alert.cleared_at.timestamp() if alert.cleared_at else None
    return silence.Cause(
        alert.opened_at.timestamp(), ended_at, base, alert.detail.get("link"), alert.detail.get("trackers", ())
    )


def heard_again() -> list[Alert]:
    """Of the causes that only silence had shown, the open ones that are over."""
    found = []
    for alert in site_alerts.still_open("base_down", "link_down").values():
        if alert.cause == site_alerts.ALL_LINKS:
            heard_at = Radio.objects.filter(address__lt=FIRST_TRACKER).aggregate(at=Max("heard_at"))["at"]
            if (heard_at or 0) > alert.opened_at.timestamp():
                found.append(alert)
        elif _base_is_back(alert) if alert.kind == "base_down" else _trackers_are_back(alert):
            found.append(alert)
    return found


def _base_is_back(alert: Alert) -> bool:
    """BASIC datagrams name no base, so its vehicles being heard is all that some fleets will ever show."""
    cause = _as_domain(alert)
    assert cause.base is not None
    if BaseStation.objects.filter(address=cause.base, heard_at__gt=cause.began_at).exists():
        return True
    return _are_most_heard(alert, radios.read_on_base(cause.base))


def _trackers_are_back(alert: Alert) -> bool:
    """A stranger's traffic, or a parked phone's, says little of the vehicles that fell silent on the move."""
    if not (kinds := alert.detail.get("trackers")):
        return False
    roster, inhibited = Roster.current(), set(alert.inhibited.values_list("vehicle", flat=True))
    states = {
        address: state
        for address, state in radios.read_trackers().items()
        if kind_of(address) in kinds
        and (watch.expects_reports(state, expected := roster.watch(address)) or expected.vehicle in inhibited)
    }
    return not states or _are_most_heard(alert, states)


def _are_most_heard(alert: Alert, states: dict[int, State]) -> bool:
    began_at = alert.opened_at.timestamp()
    if not (heard := {address for address, state in states.items() if (state.heard_at or 0) > began_at}):
        return False
    roster, inhibited = Roster.current(), set(alert.inhibited.filter(cleared_at=None).values_list("vehicle", flat=True))
    # One that was lost before the outage, or is parked, says nothing about it.
    missing = [
        address
        for address, state in states.items()
        if address not in heard and (state.radio == "ok" or roster.watch(address).vehicle in inhibited)
    ]
    return len(heard) >= len(missing)


def covering(causes: Sequence[Alert], address: int, state: State, allowance_s: int, now: float) -> Alert | None:
    return next((cause for cause in causes if _as_domain(cause).excuses(address, state, allowance_s, now)), None)


def find(roster: Roster, outages: watch.Outages, now: float, *, trackers: bool) -> list[Alert]:
    """Opens what the silence of the radios, or of the trackers, calls for. Returns the open and recent causes."""
    recent = Q(cleared_at=None) | Q(cleared_at__gte=instant(now) - _RECENT)
    causes = list(Alert.objects.filter(recent, vehicle=None, kind__in=_KINDS).order_by("-pk")[:200])
    causes.sort(key=lambda cause: cause.cleared_at is not None)
    states = radios.read_trackers() if trackers else radios.read_morse()
    listeners = _listeners(states, [_as_domain(cause) for cause in causes], roster, outages, now)
    if trackers:
        kinds, silent = silence.trackers_down(listeners, now)
        new = [_adopt(_begin_mobile(kinds, now), silent, roster)] if silent else []
    elif silent := silence.link_down(listeners, max(state.heard_at or 0 for state in states.values()), now):
        new = [_adopt(site_alerts.begin("link_down", site_alerts.ALL_LINKS, "", now), silent, roster)]
    else:
        new = [_adopt(_begin_base(base, now), on, roster) for base, on in silence.bases_down(listeners, now).items()]
    return new + causes


def _begin_mobile(kinds: Sequence[str], now: float) -> Alert:
    """These were heard while any earlier one was open, so that was over, whatever became of its own vehicles."""
    cause = f"mobile:{','.join(kinds)}"
    if earlier := site_alerts.still_open("link_down").get(cause):
        site_alerts.end(earlier)
    return site_alerts.begin("link_down", cause, "", now, trackers=kinds)


def _listeners(
    states: dict[int, State], known: list[silence.Cause], roster: Roster, outages: watch.Outages, now: float
) -> list[silence.Listener]:
    listeners = []
    for address, state in states.items():
        expected = roster.watch(address)
        if state.heard_at is None or state.radio == "unknown" or not watch.expects_reports(state, expected):
            continue
        period = watch.period_s(state, expected)
        missed_at = watch.after(state.heard_at, silence.missed_after_s(period), outages)
        # Ten vehicles that went silent when a link broke must not be counted again, as a sign that their base is down.
        if missed_at > now or not any(cause.accounts_for(address, state) for cause in known):
            lost = state.radio == "lost"
            listeners.append(silence.Listener(address, state.heard_at, period, missed_at, state.base, lost))
    return listeners


def _begin_base(address: int, now: float) -> Alert:
    base = BaseStation.objects.filter(address=address).first() or BaseStation(address=address, name="")
    return site_alerts.begin(
        "base_down", f"base:{format_address(address)}", str(base), now, base=format_address(address)
    )


def _adopt(cause: Alert, silent: list[silence.Listener], roster: Roster) -> Alert:
    """Groups under a new cause the vehicles with short periods, which were lost before it could be seen."""
    not_heard_since = [each for each in silent if each.lost and each.heard_at <= cause.opened_at.timestamp()]
    vehicles = [roster.watch(listener.address).vehicle for listener in not_heard_since]
    alerts = Alert.objects.filter(kind="radio_lost", cleared_at=None, inhibited_by=None, vehicle__in=vehicles)
    lifecycle.inhibit(alerts.values_list("pk", flat=True), cause)
    return cause

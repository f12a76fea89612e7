"""Alerts that explain many vehicles' silence at once: a link, a base station, a full spool."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

from django.db.models import Max, Q

from tracking.alerts import raising
from tracking.domain import silence, watch
from tracking.domain.address import format_address
from tracking.domain.instants import instant
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.fleet.roster import Roster
from tracking.models import Alert, BaseStation, Gateway, Radio

EVERYTHING = "link:*"  # nothing at all is heard, though no link is known to be broken
_KINDS = ("link_down", "base_down", "spool_full")
_RECENT = timedelta(days=4)  # longer than the longest default wait for a vehicle


def _open() -> dict[str, Alert]:
    return {alert.cause: alert for alert in Alert.objects.filter(vehicle=None, cleared_at=None, kind__in=_KINDS)}


def _begin(kind: str, cause: str, label: str, at: float, **detail: object) -> Alert:
    alert = Alert(kind=kind, cause=cause, label=label, opened_at=instant(at), detail=detail)
    raising.save_opened([alert])
    return alert


def _end(alert: Alert) -> None:
    """Its vehicles get one more deadline each to be heard before anyone is told of them."""
    [alert] = raising.clear_all(Alert.objects.filter(pk=alert.pk))
    waiting = defaultdict(list)
    for pk, detail in alert.inhibited.filter(cleared_at=None).values_list("pk", "detail"):
        waiting[detail["allowance_s"]].append(pk)
    for seconds, ids in waiting.items():
        until = (alert.cleared_at or alert.opened_at) + timedelta(seconds=seconds)
        Alert.objects.filter(pk__in=ids, cleared_at=None).update(notify_at=until)


def check_gateways(gateways: Sequence[Gateway], present: Sequence[Gateway], now: float) -> None:
    """A link is down when every gateway that has it says so, or is gone."""
    running, seen = _open(), defaultdict(list)
    for gateway in gateways:
        for link in gateway.status.get("links", ()):
            gone = {"broken_at": gateway.beat_at, "error": ""}
            seen[f"link:{link['name']}"].append(link if gateway in present else link | gone)
    for cause, views in seen.items():
        if all(view["broken_at"] for view in views):
            if cause not in running:
                link = max(views, key=lambda view: view["broken_at"])
                _begin("link_down", cause, link["name"], link["broken_at"], link=link["id"], error=link["error"])
        elif cause in running and any((v["traffic_at"] or 0) > running[cause].opened_at.timestamp() for v in views):
            _end(running[cause])
    full = {f"spool:{gateway.pk}": gateway for gateway in present if gateway.status.get("spool_full")}
    for cause in full.keys() - running.keys():
        _begin("spool_full", cause, full[cause].status["host"], now)
    for cause, alert in running.items():
        if alert.kind != "base_down" and cause != EVERYTHING and cause not in seen and cause not in full:
            _end(alert)


def _anything_heard_at() -> float:
    return Radio.objects.aggregate(at=Max("heard_at"))["at"] or 0.0


def clear_heard() -> None:
    for cause, alert in _open().items():
        if cause == EVERYTHING:
            heard_at = _anything_heard_at()
        elif alert.kind == "base_down":
            base = BaseStation.objects.filter(address=int(alert.detail["base"], 16)).first()
            heard_at = (base.heard_at or 0.0) if base else 0.0
        else:
            continue
        if heard_at > alert.opened_at.timestamp():
            _end(alert)


def _covers(cause: Alert, state: State) -> bool:
    if cause.kind == "base_down":
        return state.base is not None and cause.detail["base"] == format_address(state.base)
    return cause.kind == "spool_full" or cause.cause == EVERYTHING or cause.detail["link"] == state.link


def covering(causes: Sequence[Alert], state: State, allowance_s: int, now: float) -> Alert | None:
    """A cause that is open, or that cleared too lately for this vehicle to have had its full time to report."""
    for cause in causes:
        cleared = cause.cleared_at.timestamp() if cause.cleared_at else None
        if _covers(cause, state) and (cleared is None or (state.heard_at or 0) < cleared > now - allowance_s):
            return cause
    return None


def find(roster: Roster, outages: watch.Outages, now: float) -> list[Alert]:
    """Opens what the fleet's silence now calls for, and returns the open and recent causes, open ones first."""
    recent = Q(cleared_at=None) | Q(cleared_at__gte=instant(now) - _RECENT)
    causes = list(Alert.objects.filter(recent, vehicle=None, kind__in=_KINDS).order_by("-pk")[:200])
    causes.sort(key=lambda cause: cause.cleared_at is not None)
    states, listeners = radios.read_all(), []
    ended = {cause.pk: cause.cleared_at.timestamp() for cause in causes if cause.cleared_at}
    for address, state in states.items():
        expected = roster.watch(address)
        if state.heard_at is None or state.radio == "unknown" or not watch.expects_reports(state, expected):
            continue
        period = watch.period_s(state, expected)
        missed_at = watch.after(state.heard_at, silence.missed_after_s(period), outages)
        # A silence that one cause has accounted for, open or ended since, is no evidence of another.
        if missed_at > now or not any(ended.get(c.pk, now) >= state.heard_at and _covers(c, state) for c in causes):
            lost = state.radio == "lost"
            listeners.append(silence.Listener(address, state.heard_at, period, missed_at, state.base, lost))
    heard_at = max(state.heard_at or 0 for state in states.values())
    if silent := silence.link_down(listeners, heard_at, now):
        new = [_adopt(_begin("link_down", EVERYTHING, "", now), silent, roster)]
    else:
        new = [_adopt(_begin_base(base, now), on, roster) for base, on in silence.bases_down(listeners, now).items()]
    return new + causes


def _begin_base(address: int, now: float) -> Alert:
    base = BaseStation.objects.filter(address=address).first() or BaseStation(address=address, name="")
    cause = f"base:{format_address(address)}"
    return _open().get(cause) or _begin("base_down", cause, str(base), now, base=format_address(address))


def _adopt(cause: Alert, silent: list[silence.Listener], roster: Roster) -> Alert:
    """Groups under a new cause the vehicles with short periods, which were lost before it could be seen."""
    vehicles = [roster.watch(listener.address).vehicle for listener in silent if listener.lost]
    alerts = Alert.objects.filter(kind="radio_lost", cleared_at=None, inhibited_by=None, vehicle__in=vehicles)
    raising.announce(ids := list(alerts.values_list("pk", flat=True)))
    Alert.objects.filter(pk__in=ids).update(inhibited_by=cause, notify_at=None)
    return cause

"""The diagnostics page: what each link is doing, how history and backups stand, and why a vehicle is not on the map."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.utils.translation import gettext_lazy as _

from tracking import clock
from tracking.administration import configuration, server_clock
from tracking.alerts import site_alerts, storage, wording
from tracking.domain.address import is_tracker
from tracking.domain.device_kinds import TRACKERS
from tracking.domain.reckoning import SAME_WITHIN_S
from tracking.fleet import radios
from tracking.history import sealing
from tracking.history.status import Status
from tracking.models import Assignment, Feed, Gateway, Site, Trace, labels
from tracking.timekeeping import site_time
from tracking.web.admin.sharing import feed_status
from tracking.web.fields import AddressField
from tracking.web.guards import Request, actor, needs

_TRACE_S = 120  # After an address is looked up, the gateways trace its datagrams for this long.
_WORTH_CONFIRMING_S = 3600
_MOST_DOUBTED = 50
REASONS = {
    "sender not allowed": _("The sender is not on the link's allow-list. If it is yours, add it to from=."),
    "too many unmapped radios": _("1,000 unmapped ones of its kind are on the map already. Assign or forget some."),
    "network upkeep": _("A packet of the radio network itself, with no GPS data."),
    "modem-to-modem": _("Traffic between modems, in another format. Check the modem's Ethernet mode."),
    "short frame": _("Too short for a MAS header."),
    "too long": _("Longer than its link allows."),
    "too fast": _("Over the rate limit. Phones and Teltonika units send it again."),
    "too many connections": _("The link was full, so the oldest connection that is no vehicle's was closed."),
    "bad id": _("It gives no id, or one that cannot be an address."),
    "bad position": _("Its latitude or longitude is not a number in range."),
    "bad time": _("Its time is neither Unix time nor ISO 8601."),
    "sent by a host": _("A MARS-A frame going to the modem, not coming from it."),
    "line noise": _("Bytes that make no MARS-A frame. Check the speed and the cable, and turn CRC off."),
    "empty": _("A packet with no payload."),
    "wrong length": _("A known type with the wrong length."),
    "obsolete type": _("An obsolete type, whose layout is not published. Change the modem's mode."),
    "unknown type": _("Not a GPS datagram."),
    "bad second": _("Its second of the minute is over 60."),
    "bad sentence": _("A malformed NMEA sentence."),
    "bad checksum": _("An NMEA sentence that fails its checksum."),
    "unsupported sentence": _("An NMEA sentence other than RMC or GGA."),
    "spool full": _("The spool was full."),
    "set aside": _("It could not be stored. It is kept, and tried again at the gateway's next start."),
    **{reason: _(words) for kind in TRACKERS for reason, words in kind.refusals.items()},
}


class AddressForm(forms.Form):
    address = AddressField(label=_("Address"), required=False)


def _verdict(address: int, refused: list[dict[str, Any]], listening: bool) -> Iterator[Any]:
    """Yields the sentences that explain why a radio is or is not on the map."""
    state = radios.read([address]).get(address)
    held = Assignment.objects.filter(address=address, ended_at=None).first()
    heard_at = (state and state.heard_at) or 0
    if not listening:
        yield _("No gateway is running, so nothing can be heard.")
    for sample in refused:
        if sample["at"] >= heard_at - 1:
            why = REASONS.get(sample["reason"], sample["reason"])
            yield _("Its datagrams are being refused.") + f" {why} {sample['sender']}"
    if not (state and heard_at):
        if is_tracker(address):
            yield _("Nothing has been accepted from this address. Check its server, port and id, and the link's from=.")
        else:
            yield _("Nothing has been accepted from this address. Check the modem's destination and period.")
        if not is_tracker(address) and radios.read({address & 0xFF, address & 0xFFFF} - {address}):
            yield _("A shorter address with the same ending has been heard: the modem may be shortening addresses.")
    elif state.lat is None:
        yield _("It has been heard, but has sent no position yet.")
    elif state.radio == "ok" and state.gps == "ok":
        yield _("It is on the map, and reporting.")
    else:
        yield _("It is on the map, at its last known position.")
    if state and state.track.held:
        yield _("Its last fix is far off its track, and is held back until the next one bears it out.")
    if state and state.gps == "lost":
        yield _("The modem has lost its link to the GPS receiver.")
    yield _("It belongs to %(vehicle)s.") % {"vehicle": held.vehicle} if held else _("No vehicle has this address.")


def _doubted() -> list[dict[str, Any]]:
    """Returns the radios with the most stray fixes, counting the fixes that are being held back."""
    found = []
    for address, state in radios.read_all().items():
        (count, last_at) = state.doubted or (0, 0)
        held = state.track.held
        if count or held:
            found.append(
                {"address": address, "count": count + (held.count if held else 0), "at": held.at if held else last_at}
            )
    found = sorted(found, key=lambda row: -row["count"])[:_MOST_DOUBTED]
    carried = Assignment.objects.filter(ended_at=None, address__in=[row["address"] for row in found])
    vehicles = {each.address: each.vehicle for each in carried.select_related("vehicle")}
    return [row | {"vehicle": vehicles.get(row["address"])} for row in found]


def _storage(now: float) -> dict[str, Any]:
    progress = sealing.progress(now)
    backups = storage.Backups.load()
    return {
        "site": Site.load(),
        "days": {"total": progress.total, "sealed": progress.total - progress.waiting, "waiting": progress.waiting},
        "upkeep": Status.load(),
        "backups": backups,
        "backups_failing": backups.is_failing(now),
        "disks": storage.disks(now),
    }


def _clock(now: float) -> dict[str, Any]:
    known = site_time.load()
    alert = site_alerts.still_open("server_clock").get("clock")
    unseen_s = now - site_time.seen_to()
    return {
        "wall": int(clock.wall()),
        "site": now,
        "differs": abs(clock.wall() - now) > SAME_WITHIN_S,
        "finding": alert and wording.explanation(alert),
        "is_vouched": known.is_vouched(),
        "unseen": wording.duration(unseen_s) if unseen_s > _WORTH_CONFIRMING_S else "",
    }


def _confirm_date(request: Request) -> None:
    """Confirms the server's date, unless the clock has moved far from the time that the page showed."""
    shown = request.POST["confirm_date"][:18]
    if shown.isdecimal() and abs(clock.wall() - int(shown)) < _WORTH_CONFIRMING_S:
        server_clock.confirm(actor(request))
        messages.success(request, _("The server's date is confirmed."))
    else:
        messages.error(request, _("The server's clock has changed since the page showed it. Check it again."))


@needs("admin")
def diagnostics(request: Request) -> HttpResponse:
    now = clock.now()
    form = AddressForm(request.GET)
    gateways = list(Gateway.objects.order_by("-beat_at"))
    if request.method == "POST":
        for gateway in gateways:
            if gateway.pk == request.POST.get("forget") and not gateway.is_alive(now):
                configuration.delete(actor(request), gateway)
        if "confirm_date" in request.POST:
            _confirm_date(request)
        if "back_up" in request.POST:
            storage.note_backups(requested=True)
        return redirect("diagnostics")
    address = form.cleaned_data["address"] if form.is_valid() else None
    written = None if address is None else labels.written(address)

    def samples(kind: str) -> list[dict[str, Any]]:
        found = (sample for gateway in gateways for sample in gateway.samples.get(kind, ()))
        chosen = (sample for sample in found if written in (None, sample["address"]))
        told = (sample | {"why": REASONS.get(sample.get("reason"), "")} for sample in chosen)
        return sorted(told, key=lambda sample: -sample["at"])[:50]

    def counts(kind: str) -> list[tuple[str, int, Any]]:
        total = sum((Counter(gateway.status[kind]) for gateway in gateways), Counter[str]())
        return [(name, count, REASONS.get(name, "")) for name, count in total.most_common()]

    context = {
        "form": form,
        "gateways": [(gateway, gateway.is_alive(now)) for gateway in gateways],
        "doubted": _doubted(),
        "feeds": [(feed, feed_status(feed)) for feed in Feed.objects.all()],
        **_storage(now),
        "clock": _clock(now),
        "tail": samples("tail"),
        "refused": samples("refused"),
        **{kind: counts(kind) for kind in ("types", "refusals")},
    }
    if address is not None:
        Trace.objects.filter(until__lt=now).delete()
        Trace(int(address), now + _TRACE_S).save()
        listening = any(gateway.is_alive(now) for gateway in gateways)
        context["verdict"] = list(_verdict(address, samples("refused"), listening))
    return render(request, "diagnostics.html", context)

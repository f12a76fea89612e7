"""Every kind of alert, declared once. Forms, filters, the API, `/metrics` and the pages' scripts follow from here.

To add a kind of rule, write its condition in `conditions.py` and add an entry below. To add any other kind, add an
entry, and open the alert where its cause is noticed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tracking.domain import conditions
from tracking.domain.conditions import Condition
from tracking.domain.device_kinds import gettext_noop as _

IDLING_S = 300


@dataclass(frozen=True)
class RuleKind:
    """What an admin sets in a rule of a kind, by the names of the fields of `models.Rule`, and how it is judged."""

    needs: tuple[str, ...] = ()  # the required fields
    takes: Mapping[str, int | None] = field(default_factory=dict)  # the optional fields, with their defaults
    # If the rule has `for_s`, the condition must hold for that long before the alert opens. The kinds for inputs,
    # speeds and zones have no condition, because `rules.py` has code of its own for them.
    condition: Condition | None = None
    # If True, the condition applies `for_s` itself, and the alert clears when a standing vehicle falls silent.
    is_about_motion: bool = False

    @property
    def fields(self) -> tuple[str, ...]:
        return (*self.needs, *self.takes)


@dataclass(frozen=True)
class AlertKind:
    """One kind of alert. Its texts are in English, and `alerts.wording` translates them."""

    name: str  # it is stored, and has at most 20 characters
    severity: str  # info, warning or critical; a rule can choose another
    title: str
    # Placeholders such as %(zone)s are filled from the alert's `detail`, which includes the fields of its rule.
    # %(duration)s is `for_s` in words.
    explanation: str = ""
    # Each of these replaces the explanation if its key is set in the alert's `detail`.
    variants: Mapping[str, str] = field(default_factory=dict)
    is_momentary: bool = False  # it clears as it opens
    rule: RuleKind | None = None  # None if the product raises it with no rule


ALERT_KINDS = (
    AlertKind("gps_lost", "warning", _("GPS lost"), _("The modem has lost its link to the GPS receiver.")),
    AlertKind("radio_lost", "warning", _("Radio lost")),
    AlertKind("no_fix", "info", _("No fix"), _("It is heard, but sends no position.")),
    AlertKind("on_battery", "warning", _("On battery"), _("The modem has lost its main power.")),
    AlertKind("cold_start", "info", _("Cold start"), _("The modem has restarted."), is_momentary=True),
    AlertKind("clock_wrong", "info", _("Clock wrong"), _("Its clock is wrong, so its records are timed at arrival.")),
    AlertKind("input", "critical", _("Input"), rule=RuleKind(needs=("input",), takes={"level": 1})),
    AlertKind("sos", "critical", "SOS", is_momentary=True),
    AlertKind(
        "overspeed", "warning", _("Overspeed"), rule=RuleKind(needs=("speed_kmh",), takes={"for_s": 0, "zone": None})
    ),
    AlertKind(
        "zone_enter",
        "info",
        _("Zone entered"),
        _("Entered %(zone)s."),
        variants={"for_s": _("In %(zone)s for %(duration)s.")},
        is_momentary=True,
        rule=RuleKind(needs=("zone",), takes={"for_s": None}),
    ),
    AlertKind(
        "zone_exit",
        "info",
        _("Zone left"),
        _("Left %(zone)s."),
        variants={"for_s": _("Away from %(zone)s for %(duration)s.")},
        is_momentary=True,
        rule=RuleKind(needs=("zone",), takes={"for_s": None}),
    ),
    AlertKind(
        "idling",
        "warning",
        _("Idling"),
        _("Standing with the engine on."),
        variants={"for_s": _("Standing with the engine on for over %(duration)s.")},
        rule=RuleKind(takes={"for_s": IDLING_S}, condition=conditions.is_idling, is_about_motion=True),
    ),
    AlertKind(
        "towing",
        "critical",
        _("Towing"),
        _("Moving with the ignition off."),
        rule=RuleKind(condition=conditions.is_towed, is_about_motion=True),
    ),
    AlertKind(
        "moving",
        "warning",
        _("Moving"),
        _("It has set off."),
        rule=RuleKind(condition=conditions.is_moving, is_about_motion=True),
    ),
    AlertKind("tracker_event", "warning", _("Tracker's event"), is_momentary=True),
    AlertKind("service_due", "info", _("Service due")),
    AlertKind("base_down", "critical", _("Base station down"), _("Most of its vehicles fell silent together.")),
    AlertKind(
        "link_down",
        "critical",
        _("Link down"),
        _("No MORSE radio at all is being heard."),
        variants={
            "trackers": _("Most phones and trackers on the move fell silent together: their network is down, or ours.")
        },
    ),
    AlertKind(
        "spool_full",
        "critical",
        _("Spool full"),
        _("The gateway cannot keep what it receives. Reports are being lost."),
        variants={"past": _("The gateway could not keep what it received, as with a full disk. Reports were lost.")},
    ),
    AlertKind(
        "spool_damaged",
        "critical",
        _("Spool damaged"),
        _(
            "The gateway's spool was damaged. What could be read has been kept, but some reports may be lost. "
            "Check the disk."
        ),
        variants={
            "is_whole": _("The gateway's spool was damaged, and has been repaired. Nothing was lost. Check the disk.")
        },
    ),
    AlertKind(
        "ingest_stuck",
        "critical",
        _("Storing has stopped"),
        _("The gateway cannot store what it receives, and keeps it for later. It raises no alerts until then."),
    ),
    AlertKind(
        "delivery_failing",
        "critical",
        _("Notifications failing"),
        _("Its messages have not got through for five minutes. An admin can see why in the delivery log."),
        variants={
            "schedule": _("This scheduled report has not been sent. An admin can see why under Scheduled reports."),
            "feed": _(
                "This feed is over five minutes behind. Its positions are kept. An admin can see why under Feeds."
            ),
        },
    ),
    AlertKind(
        "backup_failed",
        "warning",
        _("Backup failed"),
        _("The scheduled backup has not been made. An admin can see why in Diagnostics."),
    ),
    AlertKind(
        "disk_low",
        "warning",
        _("Disk nearly full"),
        _("The disk with the site's data had only %(free_mb)s MB free. Once it is full, nothing can be stored."),
        variants={
            "full": _(
                "The disk with the site's data is full. Only a small reserve is left, and then reports are lost."
            ),
            "backups": _("The disk for backups had only %(free_mb)s MB free."),
        },
    ),
    AlertKind("server_clock", "warning", _("Server's clock")),
)
BY_NAME = {kind.name: kind for kind in ALERT_KINDS}
RULES = {kind.name: kind.rule for kind in ALERT_KINDS if kind.rule}

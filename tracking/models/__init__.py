"""The schema, a file per subject."""

from tracking.models.activity import Activity
from tracking.models.alert import Alert
from tracking.models.audit import AuditEntry
from tracking.models.coverage import BaseStation, CoverageBatch, CoverageCell, CoverageHour, DeadSample
from tracking.models.feed import Feed, FeedBatch, FeedProgress
from tracking.models.gateway import Beat, Chore, Gateway, Outage, Trace, WorkerBeat
from tracking.models.history import Derived, Misdated, RadioDay, Record, RecorderRun, SealedDay
from tracking.models.labels import Label
from tracking.models.maps import BaseLayer, Overlay
from tracking.models.notification import Delivery, Destination
from tracking.models.phone import PhoneKey
from tracking.models.radio import Radio
from tracking.models.rule import Rule, Zone
from tracking.models.share import Share
from tracking.models.site import Site
from tracking.models.user import Token, User
from tracking.models.vehicle import Assignment, Group, InputProfile, Vehicle

__all__ = [
    "Activity",
    "Alert",
    "Assignment",
    "AuditEntry",
    "BaseLayer",
    "BaseStation",
    "Beat",
    "Chore",
    "CoverageBatch",
    "CoverageCell",
    "CoverageHour",
    "DeadSample",
    "Delivery",
    "Derived",
    "Destination",
    "Feed",
    "FeedBatch",
    "FeedProgress",
    "Gateway",
    "Group",
    "InputProfile",
    "Label",
    "Misdated",
    "Outage",
    "Overlay",
    "PhoneKey",
    "Radio",
    "RadioDay",
    "Record",
    "RecorderRun",
    "Rule",
    "SealedDay",
    "Share",
    "Site",
    "Token",
    "Trace",
    "User",
    "Vehicle",
    "WorkerBeat",
    "Zone",
]

"""Defines the database schema, with one module for each subject."""

from tracking.models.activity import Activity
from tracking.models.alert import Alert
from tracking.models.audit import AuditEntry
from tracking.models.coverage import BaseStation, CoverageBatch, CoverageCell, CoverageHour, DeadSample, RecorderMark
from tracking.models.feed import Feed, FeedBatch, FeedProgress
from tracking.models.gateway import Beat, Chore, Gateway, Outage, Trace, WorkerBeat
from tracking.models.history import Derived, Misdated, RadioDay, Record, RecorderRun, SealedDay, TailRecord
from tracking.models.labels import Label
from tracking.models.lease import Lease
from tracking.models.maps import BaseLayer, Overlay
from tracking.models.notification import Delivery, Destination
from tracking.models.office import Driver, Reading, Service, Shift, TripNote
from tracking.models.phone import PhoneKey
from tracking.models.radio import Radio, TailStates
from tracking.models.rule import Rule, Zone
from tracking.models.schedule import Schedule, ScheduleRun
from tracking.models.share import Share
from tracking.models.site import Site
from tracking.models.submission import Submission
from tracking.models.user import DirectoryGroup, Token, User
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
    "DirectoryGroup",
    "Driver",
    "Feed",
    "FeedBatch",
    "FeedProgress",
    "Gateway",
    "Group",
    "InputProfile",
    "Label",
    "Lease",
    "Misdated",
    "Outage",
    "Overlay",
    "PhoneKey",
    "Radio",
    "RadioDay",
    "Reading",
    "Record",
    "RecorderMark",
    "RecorderRun",
    "Rule",
    "Schedule",
    "ScheduleRun",
    "SealedDay",
    "Service",
    "Share",
    "Shift",
    "Site",
    "Submission",
    "TailRecord",
    "TailStates",
    "Token",
    "Trace",
    "TripNote",
    "User",
    "Vehicle",
    "WorkerBeat",
    "Zone",
]

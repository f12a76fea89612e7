"""The sections under the menu's heading Office."""

from django.utils.translation import gettext_lazy as _

from tracking import models
from tracking.alerts import wording
from tracking.reports import scheduled
from tracking.web.admin import office
from tracking.web.admin.sections.base import ENABLING, NAME, Section, yes_no

_VEHICLE = (_("Vehicle"), lambda thing: thing.vehicle)

SECTIONS = {
    "drivers": Section(
        title=_("Drivers"),
        rows=models.Driver.objects.all,
        columns=[NAME, (_("Driver's key"), lambda d: d.key or None)],
        search=["name", "key"],
        empty=_("A driver gets into the logbook by a shift, or by the key that a tracker reports."),
        form=office.DriverForm,
    ),
    "shifts": Section(
        title=_("Shifts"),
        rows=lambda: models.Shift.objects.select_related("vehicle", "driver"),
        columns=[
            (_("Driver"), lambda s: s.driver),
            _VEHICLE,
            (_("From"), lambda s: s.started_at),
            (_("Until"), lambda s: s.ended_at),
        ],
        search=["driver__name", "vehicle__name"],
        empty=_("A shift says who had a vehicle from when. Trips follow, even those that arrive late."),
        form=office.ShiftForm,
    ),
    "readings": Section(
        title=_("Readings"),
        rows=lambda: models.Reading.objects.select_related("vehicle"),
        columns=[
            _VEHICLE,
            (_("Time"), lambda r: r.at),
            (_("Odometer (km)"), lambda r: r.odometer_km),
            (_("Engine hours"), lambda r: r.engine_h),
        ],
        search=["vehicle__name"],
        empty=_("Type what a vehicle's odometer or hour meter shows, and it runs on from there."),
        form=office.ReadingForm,
    ),
    "services": Section(
        title=_("Services"),
        rows=lambda: models.Service.objects.select_related("vehicle"),
        columns=[
            (_("Name"), lambda s: s.name),
            _VEHICLE,
            (_("Due"), lambda s: wording.service_due(s.due_km, s.due_engine_h, s.due_on) or None),
            (_("Last done"), lambda s: s.done_at),
        ],
        search=["name", "vehicle__name"],
        empty=_("A service falls due by distance, engine hours or date, and raises an alert beforehand."),
        form=office.ServiceForm,
        template="admin/service.html",
    ),
    "schedules": Section(
        title=_("Scheduled reports"),
        rows=lambda: models.Schedule.objects.select_related("destination"),
        columns=[
            NAME,
            (_("Send"), lambda s: s.get_every_display()),
            (_("Destination"), lambda s: s.destination),
            (_("Enabled"), lambda s: yes_no(s.enabled)),
            (_("Status"), office.schedule_status),
        ],
        search=["name"],
        empty=_("Any report can go to a destination as a file, each night, day, week or month."),
        form=office.ScheduleForm,
        template="admin/schedule.html",
        setters=ENABLING,
        trial=scheduled.send_now,
    ),
}

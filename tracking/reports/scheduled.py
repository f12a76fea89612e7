"""Sends the scheduled reports.

Each finished period gets a `ScheduleRun`, which is retried until it is sent or too old. A run that may have arrived, as
when the destination did not answer, is not sent again unless an admin asks.
"""

import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from urllib.parse import urlencode

from django.conf import settings
from django.core.exceptions import ValidationError
from django.db.models import Q
from django.utils import timezone, translation
from django.utils.translation import gettext as _

from tracking import clock
from tracking.alerts import site_alerts
from tracking.alerts.transport import sending, urls
from tracking.alerts.transport.sending import Outcome, Text
from tracking.domain import failures
from tracking.domain.schedule import BY_THE_HOUR, due_periods
from tracking.domain.timing import DAY_S
from tracking.models import Destination, Group, Schedule, ScheduleRun, Site, Vehicle
from tracking.reader import HistoryReader
from tracking.reports import days, files
from tracking.reports.days import Days
from tracking.reports.kinds import KINDS
from tracking.reports.tables import Table
from tracking.runner import leases
from tracking.runner.database import DATABASE_ERRORS

log = logging.getLogger(__name__)

_MOST_MISSED_PERIODS = 7  # After the site has been down, at most this many missed periods are sent.
MOST_BYTES = 15_000_000  # The limit on a report's file allows for its growing by a third in an e-mail.
RETRY_S = 300
TRIED_FOR_S = 7 * DAY_S


def check(destination: Destination, group: Group | None, kind: str, by: str) -> None:
    """Raises ValidationError if a schedule with these settings could not be sent, or would show too much."""
    if not getattr(urls.service(destination.url), "attachment_support", False):
        raise ValidationError(
            {"destination": _("Its service takes no attachments. Choose e-mail, a webhook or a chat.")}
        )
    if group and destination.groups.exists() and group not in destination.groups.all():
        raise ValidationError({"group": _("That destination may not see this group.")})
    if by == "road" and kind != "roadwork":
        raise ValidationError({"by": _("Only the report on treated roads can be summed by road.")})


def _finished_runs(schedule: Schedule, now: float) -> Iterator[ScheduleRun]:
    """Yields an unsaved run for each of the schedule's finished periods, the latest first."""
    zone = timezone.get_default_timezone()
    for due in due_periods(schedule.every, schedule.hour, now, zone, Site.load().night):
        run = ScheduleRun(schedule=schedule, first=due.first, last=due.last, due_at=due.due_at, next_try_at=now)
        if schedule.every in BY_THE_HOUR:
            run.every = schedule.every
            run.start = due.start
            run.end = due.end
        yield run


def _period(run: ScheduleRun) -> Days:
    return Days(run.first, run.last) if run.start is None or run.end is None else Days.between(run.start, run.end)


@contextmanager
def _message(run: ScheduleRun, pace: Callable[[], None]) -> Iterator[Text]:
    """Yields the message with its attachment, which is a temporary file that lasts until the block ends.

    The message is in the destination's language, covers only the destination's groups, and hides private trips.
    """
    schedule = run.schedule
    period = _period(run)
    destination = schedule.destination
    kind = KINDS[schedule.kind]
    vehicles = Vehicle.objects.filter(Q(group=schedule.group_id) if schedule.group_id else Q())
    if groups := list(destination.groups.all()):
        vehicles = vehicles.filter(group__in=groups)
    with translation.override(destination.language), tempfile.TemporaryDirectory() as folder:
        name = days.file_name(schedule.kind, period.start, period.end)
        path = Path(folder, f"{name}.{schedule.format.partition('-')[0]}")
        with path.open("wb") as file:
            table = Table(HistoryReader.for_public(), kind, vehicles, period, schedule.by)
            for piece in files.write(table, schedule.format):
                pace()
                if file.write(piece) and file.tell() > MOST_BYTES:
                    raise ValidationError(_("The file is over 15 MB. Sum it, or choose a group or a shorter period."))
        title = " ".join(f"{schedule.name}: {days.in_words(period.start, period.end)}".split())
        query = {"kind": schedule.kind, **days.parameters(period.start, period.end), "by": schedule.by}
        link = f"{settings.PUBLIC_URL}/reports?{urlencode(query)}"
        yield Text(title, f"{title}\n{kind.title}\n{link}", "info", attachment=path)


def send_now(schedule: Schedule) -> str:
    """Sends the latest period's report, even if it has been sent before. Returns the error, or "" on success."""
    run = next(_finished_runs(schedule, clock.now()))
    try:
        with _message(run, lambda: None) as text:
            error = sending.send(schedule.destination.url, text).error
    except ValidationError as refusal:
        return " ".join(refusal.messages)
    if not error:
        stored = schedule.runs.filter(first=run.first, last=run.last, every=run.every)
        stored.update(sent_at=clock.now(), next_try_at=None, error="")
    return error


def send_due(now: float, pace: Callable[[], None] = lambda: None) -> None:
    """Sends the reports that are owed for periods that were over by `now`.

    `pace` is called for each piece of a file, and may block to let more urgent work go first.
    """
    for schedule in Schedule.objects.filter(enabled=True, destination__enabled=True):
        latest = islice(_finished_runs(schedule, now), _MOST_MISSED_PERIODS)
        due = (run for run in latest if run.due_at > schedule.since.timestamp())
        known = set(schedule.runs.filter(due_at__gt=now - 400 * DAY_S).values_list("first", "last", "every"))
        new = [run for run in due if (run.first, run.last, run.every) not in known]
        ScheduleRun.objects.bulk_create(new, ignore_conflicts=True)
    owed = ScheduleRun.objects.filter(schedule__enabled=True)
    due_runs = owed.filter(next_try_at__lte=max(now, clock.now()), schedule__destination__enabled=True)
    for pk in list(due_runs.order_by("due_at", "pk").values_list("pk", flat=True)):
        if lease := leases.take("report", [pk]):
            with lease:
                if run := due_runs.filter(pk=pk).first():  # Another worker may have just finished this run.
                    _attempt(run, pace)
    failing = owed.filter(sent_at=None, due_at__range=(now - TRIED_FOR_S, now - RETRY_S)).exclude(error="")
    site_alerts.check_schedules({run.schedule for run in failing}, now)


def _attempt(run: ScheduleRun, pace: Callable[[], None]) -> None:
    """Makes and sends one run's report, and records the outcome and any time for a retry."""
    row = ScheduleRun.objects.filter(pk=run.pk)
    ours = row.exclude(next_try_at=None)  # A worker claims the sending by clearing `next_try_at`.
    try:
        with _message(run, pace) as text:
            # If this worker's lease ran out, another may have made the file too. Only one wins this UPDATE.
            if not ours.update(next_try_at=None):
                return
            ours = row
            outcome = sending.send(run.schedule.destination.url, text, reached=row.get().reached)
    except DATABASE_ERRORS:
        raise
    except ValidationError as refusal:
        outcome = Outcome(" ".join(refusal.messages))
    except Exception as error:
        log.exception("the report %s could not be made", run.schedule)
        outcome = Outcome(f"The report could not be made: {failures.explain(error)}")
    if outcome.error:
        is_over = outcome.unanswered or clock.now() - run.due_at > TRIED_FOR_S
        next_try_at = None if is_over else clock.now() + RETRY_S
        ours.filter(sent_at=None).update(error=outcome.error, reached=sorted(outcome.reached), next_try_at=next_try_at)
    else:
        row.update(sent_at=clock.now(), error="")

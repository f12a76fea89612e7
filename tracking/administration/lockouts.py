"""Shows and lifts the lockouts that follow wrong passwords. django-axes counts failures by name and IP address."""

from datetime import datetime

from axes.models import AccessAttempt
from django.conf import settings
from django.db import transaction
from django.db.models import Max, QuerySet, Sum

from tracking import clock
from tracking.administration import audit
from tracking.administration.audit import Actor
from tracking.domain.instants import instant
from tracking.models import User


def _attempts(user: User) -> QuerySet[AccessAttempt]:
    return AccessAttempt.objects.filter(username__in={user.username, user.login_name or user.username})


def locked_until(user: User) -> datetime | None:
    """Returns when the user's last lockout ends, in site time, or None. A lockout holds for one IP address only."""
    wall = instant(clock.wall())  # django-axes times attempts by the wall clock.
    recent = _attempts(user).filter(attempt_time__gt=wall - settings.AXES_COOLOFF_TIME)
    by_computer = recent.values("username", "ip_address").annotate(
        failures=Sum("failures_since_start"), last=Max("attempt_time")
    )
    last = max((row["last"] for row in by_computer if row["failures"] >= settings.AXES_FAILURE_LIMIT), default=None)
    return last and clock.moment() + (last + settings.AXES_COOLOFF_TIME - wall)


@transaction.atomic
def lift(actor: Actor, user: User) -> None:
    if locked_until(user):
        audit.entry(actor, "changed", user, {"locked_out": True}, {"locked_out": False}).save()
    _attempts(user).delete()

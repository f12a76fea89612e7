"""Finds the rows that depend on a row that an admin is about to delete.

They are found through the schema's relations, so a new foreign key is covered without being listed here.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from django.db import models
from django.db.models import Model
from django.utils.translation import gettext as _

from tracking.administration import policies
from tracking.models import Delivery, FeedProgress, ScheduleRun

_BOOKKEEPING = (Delivery, FeedProgress, ScheduleRun)  # rows that the program writes, which are not worth naming
_MOST_NAMED = 20


class Dependents(NamedTuple):
    blocking: list[Model]  # rows that prevent the deletion
    changed: list[Model]  # rows that lose their reference
    deleted: list[Model]  # rows that are deleted too


def of(thing: Model) -> Dependents:
    found = Dependents([], [], [])
    policy = policies.of(thing)
    if policy.retire:
        return found
    for relation in thing._meta.related_objects:
        if relation.related_model not in _BOOKKEEPING:
            users = relation.related_model._default_manager.filter(**{relation.field.name: thing})
            if relation.on_delete is models.PROTECT or policy.is_needed_by(thing, relation.related_model):
                found.blocking.extend(users)
            else:
                (found.deleted if relation.on_delete is models.CASCADE else found.changed).extend(users)
    return found


def users_first(things: Iterable[Model]) -> Iterator[Model]:
    """Yields rows in an order in which they can be deleted, since one may be all that blocks another.

    The caller must delete each row as it is yielded.
    """
    waiting = list(things)
    while waiting:
        free = [thing for thing in waiting if not of(thing).blocking] or waiting
        given = set(free)
        waiting = [thing for thing in waiting if thing not in given]
        yield from free


def named(things: Iterable[Model]) -> str:
    """Lists rows with their kinds for a message, and cuts a long list short."""
    names = sorted(f"{each} ({str(each._meta.verbose_name).lower()})" for each in things)
    more = [_("and %(count)s more") % {"count": len(names) - _MOST_NAMED}] if len(names) > _MOST_NAMED else []
    return ", ".join(names[:_MOST_NAMED] + more)


def consequences(thing: Model) -> list[str]:
    """Returns sentences that say what else deleting `thing` would do."""
    found = of(thing)
    told = []
    if found.changed:
        told.append(
            _("These will be left without %(name)s: %(names)s.") % {"name": thing, "names": named(found.changed)}
        )
    if found.deleted:
        told.append(
            _("These will be deleted with %(name)s: %(names)s.") % {"name": thing, "names": named(found.deleted)}
        )
    return [*told, *policies.of(thing).consequences(thing)]

"""Writes and words the audit log, which says who changed what, by page, API or command."""

import getpass
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from datetime import datetime
from typing import Any, NamedTuple
from zlib import crc32

from django.apps import apps
from django.db import transaction
from django.db.models import Model
from django.utils.crypto import salted_hmac
from django.utils.timezone import localtime
from django.utils.translation import gettext as _

from tracking.models import AuditEntry, Vehicle, labels

_SECRET = {
    "user.password",
    "user.totp_secret",
    "token.digest",
    "phonekey.digest",
    "destination.url",
    "feed.url",
    "feed.secret",
    "share.token",
}
_BULKY = {"geometry", "geojson"}
_NOT_LOGGED = {
    "id",
    "revision",
    "fleet_revision",
    "last_login",
    "totp_step",
    "heard_at",
    "created_at",
    "status",
    "samples",
    "paused_until",
    "hidden_from",
    "hidden_to",
    "since",
    "key_since",
    "former_keys",
    "subject",
    "login_name",
    "checked_at",
    "vouched_until",
    "refresh_token",
    "tracked_km",
    "tracked_h",
    "before_done",
}


class Actor(NamedTuple):
    """Who makes a change. `via` is "page", "api", "command" or "directory"."""

    name: str
    via: str

    @classmethod
    def of_command(cls) -> "Actor":
        with suppress(KeyError, OSError):  # A container's user may have no name.
            return cls(getpass.getuser(), "command")
        return cls("", "command")


_acting: ContextVar[Actor | None] = ContextVar("acting", default=None)


def describe(thing: Model) -> dict[str, Any]:
    """Returns a row's field values for the log. A secret or bulky value is replaced by a short hash."""
    found: dict[str, Any] = {}
    for field in thing._meta.concrete_fields:
        if field.name in _NOT_LOGGED:
            continue
        value = getattr(thing, field.name, None)
        if f"{thing._meta.model_name}.{field.name}" in _SECRET:
            value = value and f"••• {salted_hmac('audit', value).hexdigest()[:4]}"
        elif field.name in _BULKY:
            value = f"#{crc32(repr(value).encode()):08x}"
        elif isinstance(value, datetime):
            value = localtime(value).isoformat(" ", "seconds")
        elif field.name == "address" and value is not None:
            value = labels.written(value)
        found[field.name] = value if isinstance(value, int | float | list | None) else str(value)
    for many in thing._meta.many_to_many:
        found[many.name] = sorted(str(each) for each in getattr(thing, many.name).all())
    if isinstance(thing, Vehicle):
        found["address"] = None if thing.address is None else labels.written(thing.address)
    return found


def entry(actor: Actor, action: str, thing: Model, before: dict[str, Any], after: dict[str, Any]) -> AuditEntry:
    """Returns an unsaved log entry with the fields that differ.

    For an added or deleted row, empty fields are left out.
    """
    changes = {
        name: [before.get(name), after.get(name)]
        for name in before | after
        if before.get(name) != after.get(name) and ((before and after) or (before | after)[name] not in ("", []))
    }
    return AuditEntry(
        actor=actor.name,
        via=actor.via,
        action=action,
        subject=thing._meta.model_name or "",
        subject_id=str(thing.pk),
        label=str(thing)[:300],
        changes=changes,
    )


@contextmanager
def acting(actor: Actor) -> Iterator[None]:
    """Makes `further_change` log under this actor within the block."""
    token = _acting.set(actor)
    try:
        yield
    finally:
        _acting.reset(token)


@contextmanager
def change(actor: Actor, thing: Model) -> Iterator[None]:
    """Opens a transaction in which the caller saves `thing`, and logs how its row differs afterwards."""
    with transaction.atomic():
        rows = type(thing)._default_manager
        stored = rows.filter(pk=thing.pk).first() if thing.pk is not None else None
        before = describe(stored) if stored else {}
        with acting(actor):
            yield
        logged = entry(actor, "changed" if stored else "added", thing, before, describe(rows.get(pk=thing.pk)))
        if logged.changes:
            logged.save()


def further_change(thing: Model) -> AbstractContextManager[None]:
    """Logs a second row that changes in a `change` or `acting` block, under that actor. Elsewhere it logs nothing."""
    actor = _acting.get()
    return change(actor, thing) if actor else nullcontext()


def _model(entry: AuditEntry) -> type[Model] | None:
    return apps.get_app_config("tracking").models.get(entry.subject)


def subject_in_words(entry: AuditEntry) -> str:
    model = _model(entry)
    return f"{model._meta.verbose_name}: {entry.label}" if model else entry.label


def changes_in_words(entry: AuditEntry) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, bool):
            return _("Yes") if value else _("No")
        if value in (None, "", []):
            return "–"
        return ", ".join(map(str, value)) if isinstance(value, list) else str(value)

    model = _model(entry)
    fields = [*model._meta.fields, *model._meta.many_to_many] if model else []
    labels = {"address": _("Address"), "locked_out": _("Locked out"), "confirmed_date": _("Confirmed date")}
    labels |= {field.name: str(field.verbose_name) for field in fields}
    told = []
    for name, (old, new) in entry.changes.items():
        values = [old, new] if entry.action == "changed" else [old if new is None else new]
        told.append(f"{labels.get(name, name)}: {' → '.join(map(shown, values))}")
    return "; ".join(told)

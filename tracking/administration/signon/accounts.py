"""Accounts for people whom a directory vouches for. They go by who they are there, never by name or e-mail."""

from collections.abc import Collection
from datetime import timedelta
from typing import NamedTuple

from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils.translation import gettext as _

from tracking import clock
from tracking.administration import audit
from tracking.administration.audit import Actor
from tracking.models import DirectoryGroup, Group, Site, User
from tracking.models.user import ROLES

CHECK_EVERY = timedelta(minutes=4)  # so that a removal is known within five
VOUCHED_FOR = timedelta(hours=12)  # a whole shift, should the directory be out of reach


class Unreachable(Exception):
    """The directory has given no answer that can be believed. The text is for the log."""


class Identity(NamedTuple):
    directory: str
    subject: str
    name: str
    groups: Collection[str]
    refresh_token: str = ""

    @property
    def key(self) -> str:
        return f"{self.directory} {self.subject}"


def _plain(name: str) -> str:
    return ",".join(part.strip() for part in name.casefold().split(","))


def _rights(identity: Identity) -> tuple[str, set[Group]] | None:
    """The highest role, and the groups that come with that one. None of them is the whole fleet."""
    own = set(map(_plain, identity.groups))
    if not (
        matching := [each for each in DirectoryGroup.objects.prefetch_related("groups") if _plain(each.name) in own]
    ):
        return None
    role = max((each.role for each in matching), key=list(ROLES).index)
    limits = [set(each.groups.all()) for each in matching if each.role == role]
    return role, set().union(*limits) if all(limits) and role != "admin" else set()


def _actor(user: User) -> Actor:
    return Actor(user.directory.upper(), "directory")


def admit(identity: Identity) -> User:
    """For someone who has just proved who they are. Raises ValidationError, with the reason."""
    user = User.objects.filter(subject=identity.key).first()
    if not (rights := _rights(identity)):
        if user:
            withdraw(user)
        raise ValidationError(_("You are in none of the directory's groups that may use this site. Ask an admin."))
    if user and not user.is_active:
        raise ValidationError(_("An admin has disabled your account."))
    with transaction.atomic():
        _vouch(user := user or _new(identity), identity, *rights)
    return user


def _new(identity: Identity) -> User:
    name = User.normalize_username(identity.name)
    name = "".join(letter if letter.isalnum() or letter in "@.+-_" else "_" for letter in name)[:150]
    Site.touch()  # so that two of one name take turns
    if any(name.casefold() == taken.casefold() for taken in User.objects.values_list("username", flat=True)):
        raise ValidationError(
            _("Another account here is named %(name)s. An admin must rename it first.") % {"name": name}
        )
    user = User(username=name, directory=identity.directory, subject=identity.key)
    user.set_unusable_password()
    return user


def _vouch(user: User, identity: Identity, role: str, groups: set[Group]) -> None:
    now = clock.moment()
    told = {"role": role, "wall": user.wall and role == "viewer", "checked_at": now, "vouched_until": now + VOUCHED_FOR}
    told |= {"refresh_token": identity.refresh_token, "login_name": identity.name[:150]}
    vars(user).update(told)
    with audit.change(_actor(user), user):
        user.save(update_fields=told if user.pk else None)
        user.groups.set(groups)


@transaction.atomic
def follow(user: User, identity: Identity | None) -> None:
    """Takes what the directory says now. None is for someone whom it no longer knows."""
    if not User.objects.select_for_update().filter(pk=user.pk, subject=user.subject).first():
        return  # deleted, or made local, while the directory was being asked
    if identity and identity.key == user.subject and (rights := _rights(identity)):
        _vouch(user, identity, *rights)
    else:
        withdraw(user)


@transaction.atomic
def withdraw(user: User) -> None:
    """Ends the user's sessions for good, and suspends their tokens."""
    if user.vouched_until:
        user.set_unusable_password()  # a new one, with which no session's hash agrees
        user.vouched_until, user.refresh_token = None, ""
        user.save(update_fields=["password", "vouched_until", "refresh_token"])
        audit.entry(_actor(user), "changed", user, {"is_active": True}, {"is_active": False}).save()

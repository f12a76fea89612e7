"""Creates and updates the accounts of people who sign on through a directory (LDAP or OpenID Connect).

An account is matched by the person's permanent id in the directory, never by name or e-mail address. The directory's
groups decide the role. Each confirmation by the directory keeps the account valid for `VOUCHED_FOR`.
"""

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

CHECK_EVERY = timedelta(minutes=4)  # A removal from the directory is then noticed within five minutes.
VOUCHED_FOR = timedelta(hours=12)  # An account lasts a whole shift while the directory is unreachable.


class Unreachable(Exception):
    """The directory gave no answer that can be trusted. The text is for the log."""


class Identity(NamedTuple):
    """What a directory says about a person. `subject` is the person's permanent id there."""

    directory: str
    subject: str
    name: str
    groups: Collection[str]
    refresh_token: str = ""

    @property
    def key(self) -> str:
        return f"{self.directory} {self.subject}"


def _normalised(name: str) -> str:
    """Returns a group's name without differences of case, or of spaces around commas."""
    return ",".join(part.strip() for part in name.casefold().split(","))


def _rights(identity: Identity) -> tuple[str, set[Group]] | None:
    """Returns the person's highest role and that role's vehicle groups, or None if the person has no access.

    An empty set of groups means the whole fleet.
    """
    own = set(map(_normalised, identity.groups))
    matching = [each for each in DirectoryGroup.objects.prefetch_related("groups") if _normalised(each.name) in own]
    if not matching:
        return None
    role = max((each.role for each in matching), key=list(ROLES).index)
    limits = [set(each.groups.all()) for each in matching if each.role == role]
    return role, set().union(*limits) if all(limits) and role != "admin" else set()


def _actor(user: User) -> Actor:
    return Actor(user.directory.upper(), "directory")


def admit(identity: Identity) -> User:
    """Returns the account of a person who has just authenticated, or raises ValidationError with the reason."""
    user = User.objects.filter(subject=identity.key).first()
    if not (rights := _rights(identity)):
        if user:
            withdraw(user)
        raise ValidationError(_("You are in none of the directory's groups that may use this site. Ask an admin."))
    if user and not user.is_active:
        raise ValidationError(_("An admin has disabled your account."))
    with transaction.atomic():
        user = user or _new(identity)
        _vouch(user, identity, *rights)
    return user


def _new(identity: Identity) -> User:
    name = User.normalize_username(identity.name)
    name = "".join(letter if letter.isalnum() or letter in "@.+-_" else "_" for letter in name)[:150]
    Site.lock_configuration()  # This lock stops two first logins from taking the same name.
    if any(name.casefold() == taken.casefold() for taken in User.objects.values_list("username", flat=True)):
        raise ValidationError(
            _("Another account here is named %(name)s. An admin must rename it first.") % {"name": name}
        )
    user = User(username=name, directory=identity.directory, subject=identity.key)
    user.set_unusable_password()
    return user


def _vouch(user: User, identity: Identity, role: str, groups: set[Group]) -> None:
    """Saves the role and groups that the directory has confirmed, and extends the account's validity."""
    now = clock.moment()
    told = {"role": role, "wall": user.wall and role == "viewer", "checked_at": now, "vouched_until": now + VOUCHED_FOR}
    told |= {"refresh_token": identity.refresh_token, "login_name": identity.name[:150]}
    vars(user).update(told)
    with audit.change(_actor(user), user):
        user.save(update_fields=told if user.pk else None)
        user.groups.set(groups)


@transaction.atomic
def follow(user: User, identity: Identity | None) -> None:
    """Updates an account from a recheck. `identity` is None if the directory does not know the person any more."""
    if not User.objects.select_for_update().filter(pk=user.pk, subject=user.subject).first():
        return  # The account was deleted, or made local, while the directory was being asked.
    if identity and identity.key == user.subject and (rights := _rights(identity)):
        _vouch(user, identity, *rights)
    else:
        withdraw(user)


@transaction.atomic
def withdraw(user: User) -> None:
    """Ends the user's sessions permanently, and suspends the user's API tokens."""
    if user.vouched_until:
        user.set_unusable_password()  # The value is random, so no session's hash matches any more.
        user.vouched_until = None
        user.refresh_token = ""
        user.save(update_fields=["password", "vouched_until", "refresh_token"])
        audit.entry(_actor(user), "changed", user, {"is_active": True}, {"is_active": False}).save()

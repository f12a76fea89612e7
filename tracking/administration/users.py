"""The rules for users' roles, and the guard against locking out the last admin."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.core.exceptions import ValidationError
from django.db.models import Model
from django.utils.translation import gettext as _

from tracking.administration.audit import Actor
from tracking.models import Site, User


def check_role(role: str, *, limited: bool, wall: bool) -> None:
    """Refuses a role that contradicts the user's other settings. `limited` means limited to some groups."""
    if role == "admin" and limited:
        raise ValidationError({"groups": _("An admin sees the whole fleet.")})
    if role != "viewer" and wall:
        raise ValidationError({"wall": _("Only a viewer can be a wall screen.")})


def reset(user: User, role: str) -> None:
    """Makes a user an active local one with this role, with no two-step login, and clears what the role rules out.

    The caller saves the user.
    """
    user.role = role
    user.is_active = True
    user.totp_secret = ""
    user.directory = ""
    user.subject = None
    user.refresh_token = ""
    user.wall = user.wall and role == "viewer"
    if user.pk and role == "admin":
        user.groups.clear()


@contextmanager
def keeping_an_admin(actor: Actor, thing: Model) -> Iterator[None]:
    """Refuses a change that locks out the last local admin, or the admin who makes it. It must run in a transaction."""
    if not (isinstance(thing, User) and thing.pk):
        yield
        return
    Site.lock_configuration()  # Otherwise two admins could remove each other at the same moment.
    admins = User.objects.filter(role="admin", is_active=True)
    pk = thing.pk
    before = admins.filter(pk=pk).first()
    yield
    if before is None or admins.filter(pk=pk).exists():
        return
    if actor.via != "command" and actor.name == before.username:
        raise ValidationError(_("You cannot take away your own access. Another admin can."))
    # Only a local admin can log in while a directory is down.
    if not before.directory and not admins.filter(directory="").exists():
        raise ValidationError(
            _("%(name)s is the last admin with a password here. Add another first.") % {"name": before.username}
        )

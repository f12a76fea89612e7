"""The rules for users' roles."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.core.exceptions import ValidationError
from django.db.models import Model
from django.utils.translation import gettext as _

from tracking.administration.audit import Actor
from tracking.models import Site, User


def check_role(role: str, *, limited: bool, wall: bool) -> None:
    """`limited` says that the user is limited to some groups."""
    if role == "admin" and limited:
        raise ValidationError({"groups": _("An admin sees the whole fleet.")})
    if role != "viewer" and wall:
        raise ValidationError({"wall": _("Only a viewer can be a wall screen.")})


def reset(user: User, role: str) -> None:
    """Lets a user in as a local one with this role, and drops what that rules out. The caller saves."""
    user.role, user.is_active, user.totp_secret = role, True, ""
    user.directory, user.subject, user.refresh_token = "", None, ""
    user.wall = user.wall and role == "viewer"
    if user.pk and role == "admin":
        user.groups.clear()


@contextmanager
def keeping_an_admin(actor: Actor, thing: Model) -> Iterator[None]:
    """Refuses a change to `thing` that locks out the last admin, or the admin who makes it. Needs a transaction."""
    if not (isinstance(thing, User) and thing.pk):
        yield
        return
    Site.lock_configuration()  # so that two admins cannot remove each other at the same moment
    admins, pk = User.objects.filter(role="admin", is_active=True), thing.pk
    before = admins.filter(pk=pk).first()
    yield
    if before is None or admins.filter(pk=pk).exists():
        return
    if actor.via != "command" and actor.name == before.username:
        raise ValidationError(_("You cannot take away your own access. Another admin can."))
    if not before.directory and not admins.filter(directory="").exists():  # who gets in when a directory is down
        raise ValidationError(
            _("%(name)s is the last admin with a password here. Add another first.") % {"name": before.username}
        )

"""Asks the directories again about their users, so that someone who is removed there loses access here."""

import logging

from django.conf import settings

from tracking import clock
from tracking.administration.signon import accounts
from tracking.administration.signon.accounts import Identity, Unreachable
from tracking.models import User
from tracking.runner import leases

log = logging.getLogger(__name__)


def _ask(user: User) -> Identity | None:
    if user.directory == "ldap":
        from tracking.administration.signon import ldap  # of the `sso` extra

        return ldap.look_up(user.login_name)
    from tracking.administration.signon import oidc

    return oidc.ask_again(user.refresh_token, lambda token: User.objects.filter(pk=user.pk).update(refresh_token=token))


def _due_users() -> list[list[User]]:
    """Returns the users to ask about, in a list for each directory."""
    # A check that is dated in the future can come with a restored or upgraded database.
    recently = (clock.moment() - accounts.CHECK_EVERY, clock.moment() + accounts.CHECK_EVERY)
    users = User.objects.filter(is_active=True, checked_at__isnull=False).exclude(checked_at__range=recently)
    users = users.exclude(vouched_until=None).order_by("checked_at")
    return [
        list(users.filter(directory="ldap")) if settings.SSO.ldap_url else [],
        list(users.filter(directory="oidc").exclude(refresh_token="")) if settings.SSO.oidc_issuer else [],
    ]


def recheck() -> None:
    """Runs under a lease, since two workers that spend one refresh token would have it revoked."""
    if any(_due_users()) and (lease := leases.take("directories")):
        with lease:
            for users in _due_users():
                _recheck(users, lease)


def _recheck(users: list[User], lease: leases.HeldLease) -> None:
    for user in users:
        if not lease.is_held():
            return
        # A user who has logged in meanwhile has just been checked, and has a new refresh token.
        if User.objects.filter(pk=user.pk, checked_at=user.checked_at).update(checked_at=clock.moment()):
            try:
                accounts.follow(user, _ask(user))
            except Unreachable as error:
                log.warning("%s cannot be asked about its users: %s", user.directory.upper(), error)
                return

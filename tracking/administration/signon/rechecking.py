"""Asks the directories again about their users, so that someone who is removed there loses access here."""

import logging

from django.conf import settings
from django.db.models import Q

from tracking import clock
from tracking.administration.signon import accounts
from tracking.administration.signon.accounts import Identity, Unreachable
from tracking.models import User

log = logging.getLogger(__name__)


def _ask(user: User) -> Identity | None:
    if user.directory == "ldap":
        from tracking.administration.signon import ldap  # of the `sso` extra

        return ldap.look_up(user.login_name)
    from tracking.administration.signon import oidc

    return oidc.ask_again(user.refresh_token, lambda token: User.objects.filter(pk=user.pk).update(refresh_token=token))


def recheck() -> None:
    """Each is claimed first, since two workers that spend one refresh token would have it revoked."""
    now, own = clock.moment(), settings.SSO
    due = Q(checked_at__lt=now - accounts.CHECK_EVERY) | Q(checked_at__gt=now + accounts.CHECK_EVERY)
    users = User.objects.filter(due, is_active=True).exclude(vouched_until=None).order_by("checked_at")
    for is_set_up, asked in (
        (own.ldap_url, users.filter(directory="ldap")),
        (own.oidc_issuer, users.filter(directory="oidc").exclude(refresh_token="")),
    ):
        for user in asked if is_set_up else ():
            if User.objects.filter(pk=user.pk, checked_at=user.checked_at).update(checked_at=clock.moment()):
                try:
                    accounts.follow(user, _ask(user))
                except Unreachable as error:
                    log.warning("%s cannot be asked about its users: %s", user.directory.upper(), error)
                    break

"""The authentication backend that checks passwords by LDAP, and loads the sessions of all directory users."""

import logging
from typing import Any

from django.conf import settings
from django.contrib.auth.backends import BaseBackend
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.administration.signon import accounts
from tracking.models import User

log = logging.getLogger(__name__)

PATH = f"{__name__}.DirectoryBackend"


def unreachable(directory: str, error: Exception) -> ValidationError:
    """Logs why a directory failed, and returns the error that the login page shows."""
    log.warning("%s cannot sign anyone in: %s", directory, error)
    return ValidationError(
        _("The directory cannot sign you in now. An admin can see why in the log. Local accounts still work.")
    )


class DirectoryBackend(BaseBackend):
    def authenticate(self, request: Any, username: str = "", password: str = "", **other: Any) -> User | None:
        """Checks a password by LDAP. A password typed for a local account is never sent there, even a wrong one."""
        if not settings.SSO.ldap_url or User.objects.filter(username__iexact=username, directory="").exists():
            return None
        from tracking.administration.signon import ldap  # It needs the `sso` extra.

        try:
            identity = ldap.check_password(username, password)
        except accounts.Unreachable as error:
            raise unreachable("LDAP", error) from None
        return accounts.admit(identity) if identity else None

    def get_user(self, user_id: Any) -> User | None:
        return User.admitted().filter(pk=user_id).first()

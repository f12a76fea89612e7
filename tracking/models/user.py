"""Defines users, their API tokens, and the roles that a directory's groups give."""

import hashlib
import secrets

from django.conf import settings
from django.contrib.auth.base_user import AbstractBaseUser, BaseUserManager
from django.contrib.auth.validators import UnicodeUsernameValidator
from django.db import models
from django.utils.translation import gettext_lazy as _

from tracking import clock
from tracking.models.vehicle import Group

# Each role includes the roles before it.
ROLES = {"viewer": _("Viewer"), "dispatcher": _("Dispatcher"), "admin": _("Admin")}


class User(AbstractBaseUser):
    username = models.CharField(_("User name"), max_length=150, unique=True, validators=[UnicodeUsernameValidator()])
    role = models.CharField(
        _("Role"),
        max_length=10,
        choices=ROLES,
        default="viewer",
        help_text=_("A viewer reads, a dispatcher also acknowledges, an admin also configures."),
    )
    is_active = models.BooleanField(_("May log in"), default=True)
    groups = models.ManyToManyField(
        Group, blank=True, verbose_name=_("Only these groups"), help_text=_("None ticked: the whole fleet.")
    )
    language = models.CharField(
        _("Language"), max_length=10, blank=True, choices=settings.LANGUAGES, help_text=_("Empty: as the browser asks.")
    )
    wall = models.BooleanField(
        _("Wall screen"), default=False, help_text=_("For a viewer: stays logged in, and shows just map and alerts.")
    )
    totp_secret = models.CharField(_("Two-step login"), max_length=64, blank=True, editable=False)
    # This is the time step of the last code used, so that a code works only once.
    totp_step = models.BigIntegerField(default=0, editable=False)
    # The remaining fields are only for a user from a directory ("ldap" or "oidc"). `subject` identifies the user there,
    # and `login_name` may differ from `username`. See `administration.signon`.
    directory = models.CharField(_("Directory"), max_length=10, blank=True, default="", db_default="", editable=False)
    subject = models.CharField(max_length=600, null=True, unique=True, editable=False)  # noqa: DJ001
    login_name = models.CharField(max_length=150, blank=True, default="", db_default="", editable=False)
    checked_at = models.DateTimeField(null=True, editable=False)
    vouched_until = models.DateTimeField(null=True, editable=False)
    refresh_token = models.TextField(blank=True, default="", db_default="", editable=False)

    objects = BaseUserManager["User"]()

    USERNAME_FIELD = "username"

    class Meta:
        ordering = ["username"]
        verbose_name = _("User")

    @classmethod
    def admitted(cls) -> models.QuerySet["User"]:
        """Returns the users whose sessions and tokens are valid.

        A directory user drops out when `vouched_until` passes, even if no worker is running.
        """
        return cls.objects.filter(models.Q(directory="") | models.Q(vouched_until__gt=clock.moment()), is_active=True)

    def can(self, role: str) -> bool:
        """Returns whether the user has this role or a higher role."""
        return list(ROLES).index(self.role) >= list(ROLES).index(role)


class DirectoryGroup(models.Model):
    """A row gives a role and vehicle groups to the members of one group in the directory."""

    name = models.CharField(
        _("Group in the directory"),
        max_length=400,
        unique=True,
        help_text=_("As the groups claim has it, or for LDAP its DN. Letter case does not matter."),
    )
    role = models.CharField(
        _("Role"),
        max_length=10,
        choices=ROLES,
        default="viewer",
        help_text=_("Someone in several gets the highest role, with the groups that are ticked for that role."),
    )
    groups = models.ManyToManyField(
        Group, blank=True, verbose_name=_("Only these groups"), help_text=_("None ticked: the whole fleet.")
    )

    class Meta:
        ordering = ["name"]
        verbose_name = _("Directory group")

    def __str__(self) -> str:
        return self.name


class Token(models.Model):
    """Only a token's hash is stored. A token is long and random, so a fast hash is enough."""

    user = models.ForeignKey(User, models.CASCADE, related_name="tokens", verbose_name=_("User"))
    name = models.CharField(_("Purpose"), max_length=100, blank=True)
    digest = models.CharField(max_length=64, unique=True, editable=False)
    prefix = models.CharField(max_length=10, editable=False)
    created_at = models.DateTimeField(default=clock.moment, editable=False)

    class Meta:
        ordering = ["-id"]
        verbose_name = _("Token")

    def __str__(self) -> str:
        return f"{self.prefix}… ({self.user})"

    @staticmethod
    def hash(secret: str) -> str:
        return hashlib.sha256(secret.encode(errors="replace")).hexdigest()

    def generate(self) -> str:
        """Makes and returns a new secret, which cannot be recovered later. It does not save the token."""
        secret = "mf_" + secrets.token_urlsafe(32)
        self.digest = self.hash(secret)
        self.prefix = secret[:8]
        return secret

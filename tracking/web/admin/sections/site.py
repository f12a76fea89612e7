"""The sections under the menu's heading Site."""

from django.utils.translation import gettext_lazy as _

from tracking import models
from tracking.administration import audit, lockouts
from tracking.web.admin import forms
from tracking.web.admin.sections.base import NAME, Action, Section, Setter, names_or_all, yes_no

_ACTIONS = {"added": _("Added"), "changed": _("Changed"), "deleted": _("Deleted")}
_VIAS = {"page": _("Page"), "api": "API", "command": _("Command"), "directory": _("Directory")}

SECTIONS = {
    "users": Section(
        title=_("Users"),
        rows=lambda: models.User.objects.prefetch_related("groups"),
        columns=[
            NAME,
            (_("Role"), lambda u: u.get_role_display()),
            (_("Groups"), lambda u: names_or_all(u.groups.all())),
            (_("Two-step login"), lambda u: yes_no(u.totp_secret)),
            (_("Directory"), lambda u: u.directory.upper() or None),
            (_("May log in"), lambda u: yes_no(u.is_active and (u.vouched_until or not u.directory))),
            (_("Locked out until"), lockouts.locked_until),
            (_("Last login"), lambda u: u.last_login),
        ],
        search=["username"],
        empty="",
        form=forms.UserForm,
        setters={"on": Setter(_("Enable"), "is_active", True), "off": Setter(_("Disable"), "is_active", False)},
        actions={"unlock": Action(_("Lift the lockout"), lockouts.lift)},
    ),
    "directory-groups": Section(
        title=_("Directory groups"),
        rows=lambda: models.DirectoryGroup.objects.prefetch_related("groups"),
        columns=[
            NAME,
            (_("Role"), lambda g: g.get_role_display()),
            (_("Groups"), lambda g: names_or_all(g.groups.all())),
        ],
        search=["name"],
        empty=_("With single sign-on, only members of the groups that are listed here get in."),
        form=forms.DirectoryGroupForm,
    ),
    "tokens": Section(
        title=_("Tokens"),
        rows=lambda: models.Token.objects.select_related("user"),
        columns=[(_("Token"), str), (_("Purpose"), lambda t: t.name), (_("Created"), lambda t: t.created_at)],
        search=["name", "user__username", "prefix"],
        empty=_("A token lets a program use the API with a user's role."),
        form=forms.TokenForm,
        remove=_("Revoke"),
        links=[(_("API documentation"), "/api/v1/docs")],
    ),
    "audit": Section(
        title=_("Audit log"),
        rows=lambda: models.AuditEntry.objects.order_by("-pk"),
        columns=[
            (_("Time"), lambda e: e.at),
            (_("User"), lambda e: e.actor),
            (_("By way of"), lambda e: _VIAS[e.via]),
            (_("Action"), lambda e: _ACTIONS[e.action]),
            (_("What"), audit.subject_in_words),
            (_("Changes"), audit.changes_in_words),
        ],
        search=["actor", "label", "subject"],
        empty=_("Every change of configuration will be listed here."),
        can_add=False,
        remove=None,
    ),
}

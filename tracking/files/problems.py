"""Refusing a file for what is wrong in it, all at once."""

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

_MOST_TOLD = 20


def refuse(problems: list[str]) -> None:
    if len(problems) > _MOST_TOLD:
        more = _("Further problems: %(count)s.") % {"count": len(problems) - _MOST_TOLD}
        problems = [*problems[:_MOST_TOLD], more]
    if problems:
        raise ValidationError(list(problems))

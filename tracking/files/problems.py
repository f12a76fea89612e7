"""Refuses a file with all its problems in one error."""

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

_MOST_TOLD = 20


def refuse(problems: list[str]) -> None:
    """Raises ValidationError with the first of the problems and a count of the rest, if there are any problems."""
    if len(problems) > _MOST_TOLD:
        more = _("Further problems: %(count)s.") % {"count": len(problems) - _MOST_TOLD}
        problems = [*problems[:_MOST_TOLD], more]
    if problems:
        raise ValidationError(list(problems))

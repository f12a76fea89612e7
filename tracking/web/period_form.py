"""The form that reads a period from a page's URL, and shows it as a day and an optional time at each end.

A URL gives a period in one of three ways, of which the first counts:

1. `period` is the name of a preset.
2. `first` and `last` are days, with `first_time` and `last_time` if they are not whole. The form's fields send these.
3. `from` and `to` are instants, as in the API. Links send these.

The fields hold neither seconds nor which of two repeated hours is meant. So the form also sends its instants back, and
an instant holds for as long as its fields are left as they were.
"""

from datetime import date, datetime, time, timedelta
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.http import QueryDict
from django.utils.translation import gettext_lazy as _

from tracking.reports import days, presets
from tracking.web.fields import DayField, InstantField, MomentField, TimeOfDayField

# Each end of a period has an instant's parameter, a day's field and a time's field.
_START = ("from", "first", "first_time")
_END = ("to", "last", "last_time")
_Names = tuple[str, str, str]


def _typed(at: int, names: _Names) -> tuple[date, time | None]:
    """Returns what the fields of one end show for an instant. A whole day has no time."""
    if days.is_midnight(at):
        return days.local(at - 1 if names == _END else at).date(), None
    moment = days.local(at)
    return moment.date(), time(moment.hour, moment.minute)


def period_query(start: int | None, end: int | None) -> dict[str, str]:
    """Returns the parameters that put a period in place of any other in a URL. Those to be removed are empty."""
    return dict.fromkeys(("period", *_START, *_END), "") | days.parameters(start, end)


class PeriodForm(forms.Form):
    """Once the form is valid, `start` and `end` are Unix seconds, or None where the period is open."""

    first = DayField(label=_("From"), required=False)
    first_time = TimeOfDayField(label=_("Start time"), required=False)
    last = DayField(label=_("To"), required=False)
    last_time = TimeOfDayField(label=_("End time"), required=False)

    def __init__(self, data: QueryDict, usual: tuple[int | None, int | None] = (None, None)) -> None:
        """`usual` are the ends for a URL that gives none."""
        super().__init__(data.copy())
        self.start: int | None = None
        self.end: int | None = None
        self.instants: dict[str, str] = {}  # These are the hidden fields.
        self._problems: list[str] = []
        self._given: dict[_Names, int | None] = {}
        name = data.get("period", "")
        if name and name not in presets.PRESETS:
            problem = _("There is no period named “%(name)s”. There are: %(names)s.")
            self._problems.append(problem % {"name": name, "names": ", ".join(presets.PRESETS)})
        if name in presets.PRESETS:
            for names, at in zip((_START, _END), presets.period(name), strict=True):
                self._show(at, names)
        else:
            for names, default in zip((_START, _END), usual, strict=True):
                self._read_instant(names, default)

    def _read_instant(self, names: _Names, default: int | None) -> None:
        parameter, day_field, time_field = names
        try:
            at = InstantField(required=False).clean(self.data.get(parameter))
        except ValidationError as error:
            self._problems.append(f"{parameter}: {' '.join(error.messages)}")
            return
        if day_field in self.data:
            self._given[names] = at
        elif at is not None:
            self._show(at, names)
        elif default is not None and not self.data.get(time_field):
            self._show(default, names)

    def _show(self, at: int, names: _Names) -> None:
        """Fills the fields of one end in from an instant."""
        _parameter, day_field, time_field = names
        day, time_of_day = _typed(at, names)
        data: Any = self.data
        data[day_field] = day.isoformat()
        data[time_field] = time_of_day.isoformat("minutes") if time_of_day else ""
        self._given[names] = at

    def _edge(self, names: _Names) -> int | None:
        parameter, day_field, time_field = names
        day = self.cleaned_data[day_field]
        time_of_day = self.cleaned_data[time_field]
        if day is None and time_of_day is not None:
            raise ValidationError(_("A time of day needs its date."))
        if day is None:
            return None
        given = self._given.get(names)
        if given is not None and _typed(given, names) == (day, time_of_day):
            at = given
        elif time_of_day is None:
            at = days.midnight(day + timedelta(days=names == _END))
        else:
            moment = MomentField().clean(datetime.combine(day, time_of_day).isoformat())
            at = int(moment.timestamp())
        if not days.is_midnight(at):
            self.instants[parameter] = days.local(at).isoformat()
        return at

    def clean(self) -> None:
        if self._problems:
            raise ValidationError(list(self._problems))
        if not self.errors.keys() & {*_START, *_END}:
            self.start = self._edge(_START)
            self.end = self._edge(_END)
        if self.start is not None and self.end is not None:
            days.check_period(self.start, self.end)

    def pinned(self) -> QueryDict:
        """Returns the query with its period fixed, so that a link to another page or order shows the same period."""
        query = QueryDict(mutable=True)
        query.update(self.data)
        for name, value in period_query(self.start, self.end).items():
            query.setlist(name, [value] if value else [])
        return query

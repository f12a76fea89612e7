"""The form for choosing vehicles and a period, which the report page and the alert history share."""

from django import forms
from django.db.models import Q, QuerySet
from django.http import QueryDict
from django.utils.translation import gettext_lazy as _

from tracking.fleet import access
from tracking.models import Group, User, Vehicle
from tracking.reports.tables import natural
from tracking.web.period_form import PeriodForm


def choices(vehicles: QuerySet[Vehicle]) -> list[tuple[int, str, str]]:
    """Returns each vehicle's id, name and other search terms, for the searchable list of vehicles."""
    rows = vehicles.values_list("pk", "name", "plate", "group__name", "retired_at")
    retired = str(_("Retired"))
    found = [
        (pk, name, " · ".join(filter(None, [plate, group, retired * bool(gone)])))
        for pk, name, plate, group, gone in rows
    ]
    return sorted(found, key=lambda row: natural(row[1]))


class ScopeForm(PeriodForm):
    """Chooses a period, and some of the vehicles that a user may see."""

    group = forms.ModelChoiceField(Group.objects.none(), label=_("Group"), required=False, empty_label=_("All"))
    vehicle = forms.ModelChoiceField(Vehicle.objects.none(), label=_("Vehicle"), required=False, empty_label=_("All"))

    def __init__(self, user: User, data: QueryDict, usual: tuple[int | None, int | None] = (None, None)) -> None:
        super().__init__(data, usual)
        self.vehicles = access.vehicles(user, retired=True)
        self.fields["vehicle"].queryset = self.vehicles  # type: ignore[attr-defined]
        self.fields["group"].queryset = Group.objects.filter(pk__in=self.vehicles.values("group"))  # type: ignore[attr-defined]

    def chosen_ids(self) -> list[int]:
        return [vehicle.pk] if (vehicle := self.cleaned_data["vehicle"]) else []

    def chosen(self) -> QuerySet[Vehicle]:
        group = self.cleaned_data["group"]
        ids = self.chosen_ids()
        return self.vehicles.filter(Q(group=group) if group else Q(), Q(pk__in=ids) if ids else Q())

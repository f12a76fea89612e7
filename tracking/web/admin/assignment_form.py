"""The form of an assignment. If a stored time lies in autumn's repeated hour, the form asks which of the two it is."""

from typing import Any

from django import forms
from django.db.models import Model
from django.utils import timezone
from django.utils.translation import gettext_lazy as _

from tracking.administration import assignments, swaps
from tracking.domain.instants import instant
from tracking.models import Assignment
from tracking.web.fields import AddressField, MomentField, comes_twice

_TIMES = ("started_at", "ended_at")


class AssignmentForm(forms.ModelForm):
    address = AddressField(label=_("Address"))

    class Meta:
        model = Assignment
        fields = ["vehicle", "address", *_TIMES, "profile"]
        field_classes = dict.fromkeys(_TIMES, MomentField)

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        for name in _TIMES:
            stored = getattr(self.instance, name)
            local = timezone.localtime(stored) if stored and 1970 <= stored.year <= 2200 else None
            if local and comes_twice(local):
                first, second = (local.replace(fold=fold).tzname() for fold in (0, 1))
                self.fields[f"{name}_fold"] = forms.ChoiceField(
                    label=_("That hour came twice. This is"),
                    choices=[
                        (0, _("the first (%(zone)s)") % {"zone": first}),
                        (1, _("the second (%(zone)s)") % {"zone": second}),
                    ],
                    initial=local.fold,
                    required=False,
                )
        if self.instance.pk and not self.instance.ended_at:  # The device in a vehicle has that vehicle's profile.
            del self.fields["profile"]
        if self.instance.pk and swaps.has_other_side(self.instance):
            self.fields["whole_swap"] = forms.BooleanField(
                label=_("Move the whole swap"),
                help_text=_("What came just before or after, in this vehicle or of this radio, gets the same time."),
                initial=True,
                required=False,
            )
        self.order_fields(["vehicle", "address", "started_at", "started_at_fold"])

    def clean(self) -> None:
        super().clean()
        for name in _TIMES:
            if moment := self.cleaned_data.get(name):
                chosen = self.fields.get(f"{name}_fold")
                fold = int(self.cleaned_data.get(f"{name}_fold") or chosen.initial) if chosen else 0
                self.cleaned_data[name] = instant(moment.replace(fold=fold).timestamp())

    def _get_validation_exclusions(self) -> set[str]:
        return {*self.fields}  # `assignments.check_dates` checks the constraints, with clearer messages.

    def save(self, commit: bool = True) -> Model:
        assignments.mend(self.instance, whole_swap=self.cleaned_data.get("whole_swap", False))
        return self.instance

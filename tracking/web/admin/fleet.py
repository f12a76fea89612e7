"""The pages of unmapped radios, site settings and first steps, which are not plain sections."""

from typing import Any

from django import forms
from django.contrib import messages
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.http import HttpResponse, QueryDict
from django.shortcuts import redirect, render
from django.utils.translation import gettext_lazy as _

from tracking.administration import assignments, configuration, first_day
from tracking.alerts.wording import event_name
from tracking.domain.address import range_of
from tracking.domain.device_kinds import TRACKERS
from tracking.fleet import radios
from tracking.models import Alert, Assignment, Site, Vehicle
from tracking.models.tracker_events import EVENTS
from tracking.web import old_forms
from tracking.web.admin.views import frame, save
from tracking.web.fields import AddressField
from tracking.web.guards import Request, actor, needs


class SiteForm(forms.ModelForm):
    non_call_events = forms.TypedMultipleChoiceField(
        label=_("Teltonika events that are no call for help"),
        help_text=_("Sent with panic priority, a ticked event raises a warning, and any other an SOS."),
        coerce=int,
        required=False,
        widget=forms.CheckboxSelectMultiple,
    )

    class Meta:
        model = Site
        fields = [field.name for field in Site._meta.fields if field.editable and not field.primary_key]

    def __init__(self, data: Any, files: Any = None, *, instance: Site) -> None:
        """Fills in the stored values of newer fields, for a script that posts only an earlier release's fields."""
        if data is not None:
            data = data.copy()
            for name in ("backup_every_h", "backup_hour", "backups_kept", "night_from_hour", "night_to_hour"):
                data.setdefault(name, str(getattr(instance, name)))
            if isinstance(data, QueryDict) and not data.keys() & {"opened_with", "non_call_events"}:
                data.setlist("non_call_events", instance.non_call_events)
        super().__init__(data, instance=instance)
        # Any event that has been sent can be chosen, whether or not its meaning is known here.
        sent = Alert.objects.filter(kind="sos", detail__has_key="event").values_list("detail__event", flat=True)
        numbers = sorted({*EVENTS, *instance.non_call_events, *sent})
        self.fields["non_call_events"].choices = [(number, event_name(number)) for number in numbers]  # type: ignore[attr-defined]
        with_events = [range_of(kind.name) for kind in TRACKERS if kind.sends_events]
        if not any(Assignment.objects.filter(address__range=each).exists() for each in with_events):
            self.fields["non_call_events"].widget = forms.MultipleHiddenInput()
        self.order_fields([name for name in self.fields if name != "non_call_events"])


class AssignForm(forms.Form):
    address = AddressField()
    name = forms.CharField(max_length=100, required=False)


@needs("admin")
def unmapped(request: Request) -> HttpResponse:
    if request.method == "POST":
        form = AssignForm(request.POST)
        try:
            if "forget_all" in request.POST:
                assignments.forget(radios.unmapped().values_list("address", flat=True))
            elif form.is_valid() and "forget" in request.POST:
                assignments.forget([form.cleaned_data["address"]])
            elif form.is_valid() and form.cleaned_data["name"]:
                vehicle, _warning = configuration.name_radio(actor(request), **form.cleaned_data)
                messages.success(request, _("Saved %(name)s.") % {"name": vehicle})
            else:
                raise ValidationError(_("The name is missing."))
        except ValidationError as error:
            messages.error(request, " ".join(error.messages))
        return redirect(request.get_full_path())
    page = Paginator(radios.unmapped().order_by("address"), 100).get_page(request.GET.get("page"))
    states = radios.read(radio.address for radio in page)
    spare = Vehicle.objects.filter(retired_at=None).exclude(
        pk__in=Assignment.objects.filter(ended_at=None).values("vehicle")
    )
    context = {"page": page, "radios": sorted(states.items()), "spare": spare}
    return render(request, "admin/unmapped.html", frame("unmapped", _("Unmapped radios")) | context)


@needs("admin")
def site_settings(request: Request) -> HttpResponse:
    form = old_forms.bind(lambda data: SiteForm(data, instance=Site.load()), request.POST or None)
    if save(request, form):
        return redirect(request.path)
    return render(request, "admin/form.html", frame("settings", _("Settings")) | {"form": form})


@needs("admin")
def first_steps(request: Request) -> HttpResponse:
    if request.method == "POST":
        first_day.hide()
        return redirect("admin")
    return render(
        request, "admin/first_steps.html", frame("first-steps", _("First steps")) | {"steps": first_day.steps()}
    )

"""The forms of the administration pages. The API's routes are made from most of them too."""

import json
from typing import Any

from django import forms
from django.contrib.auth.password_validation import validate_password
from django.core.exceptions import ValidationError
from django.db.models import Model
from django.utils.functional import lazy
from django.utils.translation import gettext_lazy as _

from tracking import models
from tracking.administration import addresses, assignments, users, zone_files
from tracking.domain.alert_kinds import RULES
from tracking.files import shapes
from tracking.models.rule import KIND_FIELDS
from tracking.models.vehicle import INPUT_NAMES
from tracking.web import map_files, maps
from tracking.web.admin import hours
from tracking.web.admin.uploads import ShapesForm
from tracking.web.fields import AddressField, show_by_choice

GroupForm = forms.modelform_factory(models.Group, fields=["name"])
BaseStationForm = forms.modelform_factory(models.BaseStation, fields=["name", "lat", "lon"])


class VehicleForm(forms.ModelForm):
    address = AddressField(label=_("Address"), required=False, help_text=lazy(addresses.help_text, str)())
    field_order = ["name", "address"]

    class Meta:
        model = models.Vehicle
        fields = ["name", "period_s", "group", "profile", "plate", "in_service"]

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        if self.instance.pk:
            self.initial["address"] = self.instance.address

    def save(self, commit: bool = True) -> Model:
        vehicle = super().save()
        assignments.assign(vehicle, self.cleaned_data["address"])
        return vehicle


class ProfileForm(forms.ModelForm):
    class Meta:
        model = models.InputProfile
        fields = ["name", "ignition"]

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        for line, wire in enumerate(INPUT_NAMES):
            name = self.instance.names[line]
            inverted = bool(self.instance.inverted >> line & 1)
            self.fields[f"name{line}"] = forms.CharField(label=wire, max_length=40, required=False, initial=name)
            self.fields[f"inverted{line}"] = forms.BooleanField(label=_("Active low"), required=False, initial=inverted)

    def lines(self) -> list[tuple[forms.BoundField, forms.BoundField]]:
        return [(self[f"name{line}"], self[f"inverted{line}"]) for line in range(len(INPUT_NAMES))]

    def save(self, commit: bool = True) -> Model:
        lines = range(len(INPUT_NAMES))
        self.instance.names = [self.cleaned_data[f"name{line}"] for line in lines]
        self.instance.inverted = sum(self.cleaned_data[f"inverted{line}"] << line for line in lines)
        return super().save()


class RuleForm(forms.ModelForm):
    weekdays = hours.weekdays_field()

    class Meta:
        model = models.Rule
        fields = ["name", "kind", *KIND_FIELDS, "severity", "group", "vehicle", *hours.FIELDS, "enabled"]
        widgets = hours.WIDGETS
        help_texts = {
            "kind": _("Idling and towing need an ignition, from the input profile, a phone or a Teltonika unit.")
        }
        error_messages = {"kind": {"fixed": _("A rule's kind cannot be changed. Add a new rule.")}}

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.fields["kind"].disabled = bool(self.instance.pk)
        show_by_choice(self, "kind", {name: kind.fields for name, kind in RULES.items()})
        self.fields["input"].choices = [("", "---------"), *enumerate(_input_labels())]  # type: ignore[attr-defined]


class ActivityForm(forms.ModelForm):
    class Meta:
        model = models.Activity
        fields = ["name", "input", "level", "group", "limit_major_h", "limit_secondary_h", "limit_minor_h"]
        help_texts = {
            "group": _("It goes by today's members: a vehicle that leaves the group takes its past work along.")
        }

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.fields["input"].choices = [("", "---------"), *enumerate(_input_labels())]  # type: ignore[attr-defined]


def _input_labels() -> list[str]:
    """Returns a label for each input, with the names that the input profiles give it."""
    profiles = list(models.InputProfile.objects.values_list("names", flat=True))
    named = [sorted({names[line] for names in profiles} - {"", wire}) for line, wire in enumerate(INPUT_NAMES)]
    return [f"{wire} ({', '.join(names)})" if names else wire for wire, names in zip(INPUT_NAMES, named, strict=True)]


class ZoneForm(forms.ModelForm):
    geometry = forms.CharField(
        label=_("Polygon"),
        widget=forms.Textarea({"rows": 4, "spellcheck": "false"}),
        help_text=_("Draw it on the map, or paste GeoJSON."),
    )

    class Meta:
        model = models.Zone
        fields = ["name", "geometry"]

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.initial["geometry"] = json.dumps(self.instance.geometry) if self.instance.pk else ""

    def clean_geometry(self) -> dict[str, Any]:
        return zone_files.one_polygon(self.cleaned_data["geometry"].encode())


class UserForm(forms.ModelForm):
    new_password = forms.CharField(
        label=_("New password"), strip=False, widget=forms.PasswordInput({"autocomplete": "new-password"})
    )
    drop_totp = forms.BooleanField(label=_("Turn off two-step login"), required=False)
    field_order = ["username", "new_password"]

    class Meta:
        model = models.User
        fields = ["username", "role", "groups", "language", "wall", "is_active"]
        widgets = {"groups": forms.CheckboxSelectMultiple}

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.fields["new_password"].required = not self.instance.pk
        if not self.instance.totp_secret:
            del self.fields["drop_totp"]
        if self.instance.directory:
            for name in ("new_password", "role", "groups"):
                self.fields[name].disabled = True
                self.fields[name].help_text = _("This comes from the directory.")

    def clean_new_password(self) -> str:
        if password := self.cleaned_data["new_password"]:
            validate_password(password, models.User(username=self.cleaned_data.get("username", "")))
        return str(password)

    def clean(self) -> None:
        super().clean()
        given = self.cleaned_data
        users.check_role(given.get("role", ""), limited=bool(given.get("groups")), wall=bool(given.get("wall")))

    def save(self, commit: bool = True) -> Model:
        if self.cleaned_data["new_password"]:
            self.instance.set_password(self.cleaned_data["new_password"])
        if self.cleaned_data.get("drop_totp"):
            self.instance.totp_secret = ""
        return super().save()


class DirectoryGroupForm(forms.ModelForm):
    class Meta:
        model = models.DirectoryGroup
        fields = ["name", "role", "groups"]
        widgets = {"groups": forms.CheckboxSelectMultiple}

    def clean(self) -> None:
        super().clean()
        users.check_role(self.cleaned_data.get("role", ""), limited=bool(self.cleaned_data.get("groups")), wall=False)


class TokenForm(forms.ModelForm):
    secret_note = _("Copy the token now. It cannot be shown again.")

    class Meta:
        model = models.Token
        fields = ["user", "name"]

    def save(self, commit: bool = True) -> Model:
        self.secret = None if self.instance.pk else self.instance.generate()
        return super().save()

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.fields["user"].disabled = bool(self.instance.pk)


_FIELDS_OF_LAYERS = {"xyz": ["url", "max_zoom"], "wms": ["url", "wms_layers", "max_zoom"], "file": ["file"]}


class LayerForm(forms.ModelForm):
    file = forms.ChoiceField(label=_("File"), required=False)

    class Meta:
        model = models.BaseLayer
        fields = ["name", "kind", "url", "wms_layers", "file", "attribution", "max_zoom", "position"]
        help_texts = {"url": _("For XYZ, with {z}, {x} and {y} in it.")}

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.fields["file"].choices = [("", "---------"), *((n, n) for n in map_files.names())]  # type: ignore[attr-defined]
        show_by_choice(self, "kind", _FIELDS_OF_LAYERS)
        self.fields["file"].help_text = _("Copy the file into %(folder)s first.") % {"folder": map_files.folder()}

    def clean(self) -> None:
        super().clean()
        kind = self.cleaned_data.get("kind")
        url = self.cleaned_data.get("url", "")
        for name in _FIELDS_OF_LAYERS.get(kind or "", []):
            if name != "max_zoom" and not self.cleaned_data.get(name):
                raise ValidationError({name: _("A map of this kind needs this.")})
        if kind == "file":
            map_files.inspect(self.cleaned_data["file"])
        elif not maps.origin(url):
            raise ValidationError({"url": _("It must start with http:// or https:// and a server's name.")})
        elif kind == "xyz" and not ("{z}" in url and "{x}" in url and ("{y}" in url or "{-y}" in url)):
            raise ValidationError({"url": _("For XYZ, with {z}, {x} and {y} in it.")})


class OverlayForm(ShapesForm, forms.ModelForm):
    """Takes an overlay from a map file, of which it keeps the shapes, with their names and attributes."""

    field_order = ["name", "file", "epsg"]

    class Meta:
        model = models.Overlay
        fields = ["name", "visible"]

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        if self.kept_name and not self.data.get("name"):
            self.data = {**dict(self.data.items()), "name": self.kept_name.partition(".")[0][:100]}
        self.fields["file"].required &= not self.instance.pk
        self.drawn: list[dict[str, Any]] = []
        self.notes: list[str] = []

    def clean(self) -> None:
        super().clean()
        if self.found:
            self.drawn = [
                {"type": "Feature", "geometry": shapes.as_geojson(each.geometry), "properties": each.properties}
                for each in self.found.features
                if each.geometry
            ]
            empty = [each.problem(_("It has no geometry.")) for each in self.found.features if not each.geometry]
            self.notes = [*self.found.notes, *empty[:10]]
            self.instance.geojson = {"type": "FeatureCollection", "features": self.drawn}

"""Keeps a form that was opened a while ago from undoing changes that others have made since.

This is optimistic locking, field by field. The page carries a fingerprint of each field as it was shown. When the form
is posted, a field whose stored value has changed meanwhile keeps the stored value. If the user has changed the same
field to something else, the form gets an error and nothing is saved.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from django import forms
from django.http import QueryDict
from django.utils.crypto import salted_hmac
from django.utils.translation import gettext as _

F = TypeVar("F", bound=forms.BaseForm)


def bind(make: Callable[[QueryDict | None], F], data: QueryDict | None) -> F:
    """Returns the form, bound to `data` if there is any, with the fingerprints for the page in `opened_with`.

    `make` builds the form from freshly read rows.
    """
    blank = make(None)
    stored = {field.name: _as_posted(field) for field in blank if not isinstance(field.field, forms.FileField)}
    form = blank if data is None else _bound(make, data, stored)
    form.opened_with = " ".join(f"{name}:{_fingerprint(value)}" for name, value in stored.items())  # type: ignore[attr-defined]
    return form


def is_outdated(blank: forms.BaseForm, data: QueryDict) -> bool:
    """Returns whether a stored value has changed since the page was opened. `blank` is the form with no data."""
    shown = _shown(data)
    stored = {field.name: _fingerprint(_as_posted(field)) for field in blank}
    return any(shown.get(name, fingerprint) != fingerprint for name, fingerprint in stored.items())


def _shown(data: QueryDict) -> dict[str, str]:
    return dict(each.partition(":")[::2] for each in data.get("opened_with", "").split())


def _bound(make: Callable[[QueryDict | None], F], data: QueryDict, stored: dict[str, list[str]]) -> F:
    shown = _shown(data)
    merged = data.copy()
    conflicts = []
    for name, value in stored.items():
        if shown.get(name, _fingerprint(value)) != _fingerprint(value):
            if _fingerprint(data.getlist(name)) not in (shown[name], _fingerprint(value)):
                conflicts.append(name)
            merged.setlist(name, value)
            if not value:
                del merged[name]
    form = make(merged)
    for name in conflicts:
        problem = _(
            "Someone has changed this since you opened the page, to what is shown now. Check it, and save again."
        )
        form.add_error(name, problem)
    return form


def _as_posted(field: forms.BoundField) -> list[str]:
    """Returns the values that a browser posts for a field that is left as it is."""
    widget = field.field.widget
    if isinstance(widget, forms.CheckboxInput):
        return ["on"] if field.value() else []
    value: Any = widget.format_value(field.value())
    return [str(each) for each in value] if isinstance(value, list) else [value or ""]


def _fingerprint(values: list[str]) -> str:
    """Returns a short keyed hash of a field's values. A trailing ":00" is ignored, as browsers omit zero seconds."""
    plain = sorted(value.strip().removesuffix(":00").removesuffix(":00") for value in values if value)
    return salted_hmac("old form", repr(plain).encode(errors="replace")).hexdigest()[:12]

"""The list view and the form view that serve every section of the administration pages."""

from contextlib import suppress
from typing import Any

from django.contrib import messages
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.db import transaction
from django.db.models import Q, QuerySet
from django.forms import ModelForm
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.utils.translation import gettext as _

from tracking.administration import configuration, dependents, first_day
from tracking.domain.address import parse_address
from tracking.web import old_forms, repeats
from tracking.web.admin.sections import MENU, SECTIONS
from tracking.web.admin.sections.base import Section
from tracking.web.guards import Request, actor, needs, site_url
from tracking.web.maps import render_map


def frame(slug: str, title: Any) -> dict[str, Any]:
    """Returns the context that the administration's base template needs."""
    menu = [
        (heading, dict((each, SECTIONS[each].title) if isinstance(each, str) else each for each in entries))
        for heading, entries in MENU
    ]
    return {"menu": menu, "first_steps": first_day.progress(), "slug": slug, "title": title}


def _matching(section: Section, text: str) -> QuerySet[Any]:
    rows = section.rows()
    if not text:
        return rows
    found = Q()
    for name in section.search:
        # SQLite ignores case only in ASCII, and Czech names begin with letters such as Ž and Š.
        for form in {text, text.lower(), text.capitalize(), text.upper()}:
            found |= Q(**{f"{name}__icontains": form})
    with suppress(ValueError):
        found |= Q(**{section.address: parse_address(text)}) if section.address else Q()
    return rows.filter(pk__in=rows.filter(found).values("pk"))


@transaction.atomic
def _run_bulk_action(request: Request, section: Section, rows: list[Any]) -> None:
    name, _colon, choice = request.POST.get("action", "").partition(":")
    setter = section.setters.get(name)
    action = section.actions.get(name)
    if not rows or not (setter or action or (name == "remove" and section.remove)):
        raise ValidationError(_("Tick some rows and choose an action."))
    value = setter and setter.value
    if setter and setter.among and choice:
        value = get_object_or_404(setter.among(), pk=choice if choice.isdecimal() else 0)
    for thing in dependents.users_first(rows) if name == "remove" else rows:
        if action:
            action.run(actor(request), thing)
        elif setter:
            setattr(thing, setter.field, value)
            with configuration.saving(actor(request), thing) as warning:
                thing.save(update_fields=[setter.field])
            if warning:
                messages.warning(request, f"{thing}: {warning}")
        else:
            configuration.delete(actor(request), thing)


def _to_confirm(request: Request, chosen: list[Any]) -> list[str]:
    """Returns the side effects of a deletion that the admin must confirm. A deletion that will be refused has none."""
    if request.POST.get("action") != "remove" or "sure" in request.POST:
        return []
    if any(user not in chosen for thing in chosen for user in dependents.of(thing).blocking):
        return []
    return [line for thing in chosen for line in dependents.consequences(thing)]


@needs("admin")
def listing(request: Request, slug: str) -> HttpResponse:
    section = SECTIONS[slug]
    rows = _matching(section, request.GET.get("q", "").strip())
    if request.method == "POST":
        ticked = [pk for pk in request.POST.getlist("id") if pk.isdecimal() and len(pk) < 18]
        chosen = list(rows if "all" in request.POST else rows.filter(pk__in=ticked))
        if consequences := _to_confirm(request, chosen):
            shown = {"section": section, "chosen": chosen, "consequences": consequences}
            return render(request, "admin/confirm.html", frame(slug, section.title) | shown)
        try:
            _run_bulk_action(request, section, chosen)
            messages.success(request, _("Done (rows: %(count)s).") % {"count": len(chosen)})
        except ValidationError as error:
            messages.error(request, " ".join(error.messages))
        return redirect(request.get_full_path())
    page = Paginator(rows, 100).get_page(request.GET.get("page"))
    cells = [(thing, [show(thing) for _heading, show in section.columns]) for thing in page]
    context = frame(slug, section.title) | {"section": section, "page": page, "rows": cells}
    return render(request, "admin/list.html", context)


def save(request: Request, form: ModelForm) -> bool:
    """Saves a form, and returns True on success. A doubted change is not saved until the admin confirms it."""
    if not (form.is_bound and form.is_valid()):
        return False
    pk = form.instance.pk
    try:
        with configuration.saving(actor(request), form.instance, sure="sure" in request.POST):
            form.save()
    except configuration.Doubted as doubted:
        form.doubts = doubted.doubts  # type: ignore[attr-defined]
        return False
    except ValidationError as error:
        form.instance.pk = pk  # The insert was rolled back.
        form.add_error(None, error)
        return False
    messages.success(request, _("Saved %(name)s.") % {"name": form.instance})
    return True


@needs("admin")
def editing(request: Request, slug: str, id: int | None = None) -> HttpResponse:
    """Adds or edits a row.

    A form may have `notes` to show as warnings, a `secret` to show once, or `opens_when_saved` to stay on its page.
    """
    section = SECTIONS[slug]
    form_class = section.form
    assert form_class
    thing = None if id is None else get_object_or_404(section.rows(), pk=id)
    title = str(thing) if thing else f"{section.title}: {_('Add')}"
    data, files = (request.POST, request.FILES) if request.method == "POST" else (None, None)
    if thing:
        form = old_forms.bind(lambda given: form_class(given, None if given is None else files, instance=thing), data)
    else:
        form = form_class(data, files, initial=request.GET.dict())
    if "preview" in request.POST:
        form.full_clean()
    elif save(request, form):
        for note in getattr(form, "notes", ()):
            messages.warning(request, note)
        if secret := getattr(form, "secret", None):
            page = render(request, "admin/token.html", frame(slug, section.title) | {"secret": secret, "form": form})
            return repeats.shown_once(page, then=f"/admin/{slug}/{form.instance.pk}")
        if "test" in request.POST and section.trial:
            if error := section.trial(form.instance):
                messages.error(request, _("The test failed: %(error)s") % {"error": error})
            else:
                messages.success(request, _("The test message was sent."))
            return redirect(f"/admin/{slug}/{form.instance.pk}")
        return redirect(f"/admin/{slug}/{form.instance.pk}" if hasattr(form, "opens_when_saved") else f"/admin/{slug}")
    shown = {"section": section, "form": form, "thing": thing, "site_url": site_url(request)}
    return render_map(request, section.template, frame(slug, title) | shown)

"""The login page, and the page for a user's own password, language and second factor."""

from typing import Any

import pyotp
import segno
from django import forms
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import update_session_auth_hash, user_login_failed, views
from django.contrib.auth.forms import AuthenticationForm, PasswordChangeForm
from django.core.exceptions import ValidationError
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.utils.crypto import constant_time_compare
from django.utils.translation import gettext_lazy as _

from tracking import clock
from tracking.administration import audit
from tracking.models import User
from tracking.web.guards import Request, actor, needs

_STEP_S = 30  # An authenticator app shows a new code this often.
_WRONG_CODE = _("The code from your authenticator app is missing, wrong or already used.")


def _code_step(secret: str, code: str) -> int | None:
    """Returns the TOTP time step of a valid code, or None. One step either way is allowed for clock drift."""
    now = int(clock.now()) // _STEP_S
    typed = code.replace(" ", "")
    return next((s for s in (now - 1, now, now + 1) if constant_time_compare(pyotp.HOTP(secret).at(s), typed)), None)


def _code_field(label: Any, **options: Any) -> forms.CharField:
    widget = forms.TextInput({"autocomplete": "one-time-code", "inputmode": "numeric"})
    return forms.CharField(label=label, max_length=10, widget=widget, **options)


class LoginForm(AuthenticationForm):
    code = _code_field(_("Code"), required=False, help_text=_("Only if you have turned on two-step login."))
    error_messages = AuthenticationForm.error_messages | {"invalid_login": _("The user name or password is wrong.")}

    def confirm_login_allowed(self, user: Any) -> None:
        super().confirm_login_allowed(user)
        if user.totp_secret:
            step = _code_step(user.totp_secret, self.cleaned_data.get("code", ""))
            if not (step and User.objects.filter(pk=user.pk, totp_step__lt=step).update(totp_step=step)):
                # Guessing codes is throttled like guessing passwords.
                user_login_failed.send(__name__, credentials={"username": user.username}, request=self.request)
                raise ValidationError(_WRONG_CODE)


def keep_wall_logged_in(request: HttpRequest, user: User) -> None:
    """Makes the session of a wall display's user last for ten years."""
    if user.wall:
        request.session.set_expiry(10 * 365 * 86_400)


class LoginView(views.LoginView):
    template_name = "account/login.html"
    form_class = LoginForm

    def get_context_data(self, **kwargs: Any) -> dict[str, Any]:
        return super().get_context_data(**kwargs) | {
            "no_users": not User.objects.exists(),
            "has_oidc": bool(settings.SSO.oidc_issuer),
        }

    def form_valid(self, form: Any) -> HttpResponse:
        response = super().form_valid(form)
        keep_wall_logged_in(self.request, form.get_user())
        return response


class LanguageForm(forms.ModelForm):
    class Meta:
        model = User
        fields = ["language"]


class SecondFactorForm(forms.Form):
    """Turns two-step login on or off. Both need the password and a current code."""

    password = forms.CharField(label=_("Password"), strip=False, widget=forms.PasswordInput())
    code = _code_field(_("Code"))

    def __init__(self, user: User, secret: str, data: Any) -> None:
        super().__init__(data)
        self.user = user
        self.secret = secret

    def clean(self) -> None:
        if not self.user.check_password(self.cleaned_data.get("password", "")):
            raise ValidationError(_("The password is wrong."))
        if not _code_step(self.secret, self.cleaned_data.get("code", "")):
            raise ValidationError(_WRONG_CODE)

    def save(self) -> None:
        """Makes the change that the page offered, so that submitting the form twice does not undo it."""
        turns_on = self.data.get("turn", "off" if self.user.totp_secret else "on") == "on"
        self.user.totp_secret = self.secret if turns_on else ""
        self.user.save()


@needs("viewer")
def account(request: Request) -> HttpResponse:
    user = User.objects.get(pk=request.user.pk)
    sent = request.POST.get("form", "")
    secret = user.totp_secret or request.session.setdefault("totp", pyotp.random_base32())
    shown: dict[str, Any] = {
        "language": LanguageForm(request.POST if sent == "language" else None, instance=user),
        "password": PasswordChangeForm(user, request.POST if sent == "password" else None),
        "second": SecondFactorForm(user, secret, request.POST if sent == "second" else None),
    }
    shown["password"].fields["old_password"].widget.attrs.pop("autofocus")
    shown["password"].fields["new_password1"].help_text = _("Eight characters or more, and not a common one.")
    if user.directory:  # The directory manages this user's password and second factor.
        del shown["password"], shown["second"]
    if sent in shown and shown[sent].is_valid():
        with audit.change(actor(request), user):
            shown[sent].save()
        request.session.pop("totp", None)
        if sent == "password":
            update_session_auth_hash(request, user)
        messages.success(request, _("Saved."))
        return redirect("account")
    if not user.totp_secret:
        link = pyotp.TOTP(secret).provisioning_uri(user.username, issuer_name="Morsefleet")
        shown |= {"secret": secret, "qr": segno.make(link).svg_data_uri(scale=4, light="white")}
    return render(request, "account/account.html", shown)

"""The form of a destination, with plain fields for the common services and an Apprise URL for the rest.

Only the URL is stored. `alerts/transport/plain.py` converts between it and the plain fields.
"""

import re
from typing import Any
from urllib.parse import urlsplit

from django import forms
from django.core.exceptions import ValidationError
from django.core.validators import RegexValidator, validate_email
from django.utils.translation import gettext_lazy as _

from tracking.alerts.transport import plain, urls
from tracking.models import Destination
from tracking.models.alert import KINDS
from tracking.web.admin import hours
from tracking.web.fields import show_by_choice

_SERVICES = {"mail": _("E-mail"), "webhook": _("Webhook"), "mqtt": "MQTT", "telegram": "Telegram", "url": _("Other")}
_SECURITIES = {"starttls": _("STARTTLS (port 587)"), "ssl": _("TLS (port 465)"), "insecure": _("None (port 25)")}
_SECRETS = ("password", "token")


def _text(label: Any, hint: Any = "", pattern: str = "", secret: bool = False) -> forms.CharField:
    """Returns an optional text field. If the value does not match `pattern`, the hint is also the error message."""
    typed = {"autocomplete": "new-password" if secret else "off", "spellcheck": "false"}
    return forms.CharField(
        label=label,
        help_text=hint,
        required=False,
        max_length=2000,
        strip=bool(pattern) or not secret,
        widget=forms.PasswordInput(typed, render_value=True) if secret else forms.TextInput(typed),
        validators=[RegexValidator(rf"\A({pattern})\Z", hint)] if pattern else [],
    )


def _masked_address(address: str) -> str:
    """Hides a webhook's path, which is often its only password."""
    url = urlsplit(address)
    return f"{url.scheme}://{url.netloc}/{urls.MASK}"


class DestinationForm(forms.ModelForm):
    service = forms.ChoiceField(label=_("Send by"), choices=_SERVICES.items(), required=False)
    url = _text(
        _("Apprise URL"),
        _("For SMS gateways, chats and a hundred more services, such as smseagle://TOKEN@10.0.0.5/+420…"),
    )
    to = _text(_("Recipients"), _("One or more e-mail addresses, with commas between them."))
    sender = _text(_("Sender's address"))
    server = _text(
        _("Server"),
        _("A name or an IP address alone, such as 10.0.0.5."),
        r"[\w.-]+|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:]*",
    )
    security = forms.ChoiceField(label=_("Encryption"), choices=_SECURITIES.items(), required=False)
    tls = forms.BooleanField(label=_("Encrypt with TLS"), required=False)
    port = forms.IntegerField(
        label=_("Port"), min_value=1, max_value=65_535, required=False, help_text=_("Empty: the usual one.")
    )
    address = _text(_("Web address"), _("Such as https://example.org/hook. It is sent title, message and type."))
    encoding = forms.ChoiceField(label=_("Post as"), choices=[("json", "JSON"), ("form", _("A form"))], required=False)
    topic = _text(_("Topic"), _("Such as fleet/alerts, with no spaces or wildcards."), r"[^/+#\s,;\[\]][^+#\s,;\[\]]*")
    user = _text(_("User name"), _("Empty if the server needs no login."))
    password = _text(_("Password"), secret=True)
    token = _text(_("Bot token"), _("As @BotFather gave it, such as 123456789:AAH…"), rf"\d+:[\w-]+|{urls.MASK}", True)
    chat = _text(_("Chat ID"), _("A number, which is negative for a group, or a channel's @name."), r"-?\d+|@[\w-]+")
    kinds = forms.MultipleChoiceField(
        label=_("Only these kinds"), choices=KINDS.items(), required=False, widget=forms.CheckboxSelectMultiple
    )
    weekdays = hours.weekdays_field()
    field_order = [
        *("name", "service", "url", "to", "sender", "server", "security", "tls", "port", "address", "encoding"),
        *("topic", "user", "password", "token", "chat"),
    ]

    class Meta:
        model = Destination
        fields = [
            *("name", "url", "short", "language", "enabled", "min_severity", "kinds", "groups"),
            *hours.FIELDS,
            *("escalate_to", "escalate_after_s", "escalation_only"),
        ]
        widgets = {"groups": forms.CheckboxSelectMultiple, **hours.WIDGETS}

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        services = {name: (*service.required, *service.optional) for name, service in plain.SERVICES.items()}
        show_by_choice(self, "service", services | {"url": ("url",)})
        self._stored: dict[str, str] = {}
        if not self.instance.pk:
            return
        service, self._stored = plain.read(self.instance.url) or ("url", {})
        shown = self._stored | {name: urls.MASK for name in _SECRETS if self._stored.get(name)}
        if "address" in shown:
            shown["address"] = _masked_address(shown["address"])
        self.initial = {**self.initial, **shown, "service": service, "url": urls.masked(self.instance.url)}

    def clean_to(self) -> str:
        return ",".join(map(_check_mail_address, re.findall(r"[^,;\s]+", self.cleaned_data["to"])))

    def clean_sender(self) -> str:
        return self.cleaned_data["sender"] and _check_mail_address(self.cleaned_data["sender"])

    def clean_server(self) -> str:
        return str(self.cleaned_data["server"]).lower()

    def clean_address(self) -> str:
        address = self.cleaned_data["address"]
        if "address" in self._stored and address == self.initial["address"]:
            return self._stored["address"]
        try:
            url = urlsplit(address)
            if not address or (url.scheme in ("http", "https") and url.hostname and url.port != 0):
                return str(address)
        except ValueError:
            pass
        raise ValidationError(_("It must start with http:// or https:// and a server's name."))

    def clean(self) -> None:
        super().clean()
        service = plain.SERVICES.get(self.cleaned_data.get("service", ""))
        used = (*service.required, *service.optional) if service else ("url",)
        # The other services' fields are hidden, so their errors must not block the form.
        for name in set(self.field_order[2:]) - set(used):
            self.errors.pop(name, None)
        for name in service.required if service else used:
            if name not in self.errors and not self.cleaned_data.get(name):
                self.add_error(name, ValidationError(self.fields[name].error_messages["required"]))
        if any(name in self.errors for name in used):
            return
        typed = service.write(self._given(used)) if service else self.cleaned_data["url"]
        try:
            self.cleaned_data["url"] = urls.to_store(typed, self.instance.url)
        except ValidationError as error:
            self.add_error(None if service else "url", error)

    def _given(self, names: tuple[str, ...]) -> dict[str, str]:
        """Returns the fields' values, with each masked secret replaced by the stored one.

        A stored secret is never reused for another server.
        """
        given = {name: str(self.cleaned_data[name] or "") for name in names}
        if given.get("password") and not given["user"]:
            raise ValidationError({"user": _("A password needs a user name.")})
        for name in _SECRETS:
            if given.get(name) == urls.MASK:
                if name not in self._stored or _server_of(given) != _server_of(self._stored):
                    raise ValidationError({name: _("The server has changed, so type this again.")})
                given[name] = self._stored[name]
        return given


def _server_of(fields: dict[str, str]) -> str | None:
    return fields.get("server") or urlsplit(fields.get("address", "")).hostname


def _check_mail_address(address: str) -> str:
    try:
        validate_email(address)
        mailbox, _at, domain = address.rpartition("@")
        return f"{mailbox}@{domain.encode('idna').decode()}"
    except (ValidationError, UnicodeError):
        raise ValidationError(_("“%(value)s” is not an e-mail address.") % {"value": address}) from None

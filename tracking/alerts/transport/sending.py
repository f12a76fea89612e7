"""Sends one message to one destination's URL."""

import hashlib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from tracking.alerts.transport import urls

SMS_CHARACTERS = 160
_CAUSES = ("Socket Exception", "Response Details")  # Apprise logs the underlying error only for debugging


class Text(NamedTuple):
    title: str
    body: str  # it begins with the title, since some receivers show nothing else
    tone: str  # info, success, warning or failure
    essentials: tuple[str, ...] = ()  # what follows the title in an SMS, the most needed first
    attachment: Path | None = None

    def within(self, limit: int) -> str:
        """The title, and each of the essentials that fits whole."""
        text = self.title
        if len(text) > limit:  # its end says what has happened
            text = f"{text[: limit // 2 - 3]}...{text[-(limit // 2) :]}"
        for part in self.essentials:
            if len(text) + 1 + len(part) <= limit:
                text += f"\n{part}"
        return text


class Outcome(NamedTuple):
    error: str = ""  # empty on success
    reached: frozenset[str] = frozenset()  # fingerprints of the recipients that have it in spite of the error
    unanswered: bool = False  # it was handed over and no answer came, so it may have arrived
    retry_after_s: float = 0


class _Recipients:
    """Takes the place of the set in which Apprise notes who has a message. Addresses can be secrets."""

    def __init__(self, reached: Iterable[str]) -> None:
        self.reached = set(reached)

    @staticmethod
    def _fingerprint(recipient: object) -> str:
        return hashlib.sha256(repr(recipient).encode()).hexdigest()[:16]

    def add(self, recipient: object) -> None:
        self.reached.add(self._fingerprint(recipient))

    def __contains__(self, recipient: object) -> bool:
        return self._fingerprint(recipient) in self.reached


@contextmanager
def _skipping(reached: Iterable[str]) -> Iterator[_Recipients]:
    """Apprise skips those who have a message only within its own retries; ours are minutes apart."""
    from apprise.plugins.base import _delivery_tracker

    token = _delivery_tracker.set(recipients := _Recipients(reached))
    try:
        yield recipients
    finally:
        _delivery_tracker.reset(token)


def send(url: str, text: Text, *, short: bool = False, reached: Iterable[str] = ()) -> Outcome:
    """`reached` is from the last attempt's outcome. `short` asks for the length of an SMS from any service."""
    from tracking.alerts.transport import mqtt, watching  # their libraries are slow to load, and few processes send

    if not (service := urls.service(url)):
        return Outcome("Apprise does not accept this URL.")
    body = text.within(min(SMS_CHARACTERS, service.body_maxlen)) if short or urls.is_sms(service) else text.body
    with _skipping(reached) as recipients, watching.answers(any_redirect=urls.allows_redirects(url)) as answers:
        try:
            error = mqtt.publish(service, body, answers) if mqtt.is_broker(service) else _notify(service, text, body)
        except Exception as failure:  # a plugin's own fault is still a failed attempt, to be shown and retried
            error = repr(failure)
    if not error:
        return Outcome(retry_after_s=answers.retry_after_s)
    shown = " ".join(urls.scrubbed(answers.problem or error, url).replace("\0", "").split())[:1000]
    return Outcome(shown, frozenset(recipients.reached), answers.missing, answers.retry_after_s)


def _notify(service: Any, text: Text, body: str) -> str:
    """Returns the error. With no `timeout`, which would queue all destinations on Apprise's one pool."""
    import apprise

    title = text.title if service.title_maxlen > 0 else ""  # or Apprise would put it before the body once more
    with apprise.Apprise(service).notify(
        attach=text.attachment and str(text.attachment),
        body=body,
        title=title,
        notify_type=text.tone,
        body_format=apprise.NotifyFormat.TEXT,
        log_level=logging.DEBUG,
    ) as result:
        if result:
            return ""
        told = [e.message for e in result.logs() if e.level in ("WARNING", "ERROR") or e.message.startswith(_CAUSES)]
        return " ".join(dict.fromkeys(told)) or str(result.status.name)

"""Sends one message to one destination's URL, and returns what became of the message."""

import hashlib
import logging
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tracking.alerts.transport import apprise_internals, urls

if TYPE_CHECKING:
    from tracking.alerts.transport.mqtt import Target
    from tracking.alerts.transport.watching import Attempt

log = logging.getLogger(__name__)

SMS_CHARACTERS = 160
_MQTT_LOGIN_S = 10  # the longest wait for a broker to accept the login
_WHOLE_PIECE = ("whole piece",)  # noted like a recipient, once every recipient has a piece of a split message


class Text(NamedTuple):
    title: str
    body: str  # begins with the title, because some receivers show only the body
    tone: str  # info, success, warning or failure
    essentials: tuple[str, ...] = ()  # the lines that follow the title in an SMS, the most important first
    attachment: Path | None = None

    def within(self, limit: int) -> str:
        """Returns at most `limit` characters: the title, and each of the essentials that fits whole."""
        text = self.title
        if len(text) > limit:  # Cut the middle, because the end of a title says what has happened.
            text = f"{text[: limit // 2 - 3]}...{text[-(limit // 2) :]}"
        for part in self.essentials:
            if len(text) + 1 + len(part) <= limit:
                text += f"\n{part}"
        return text


class Outcome(NamedTuple):
    error: str = ""  # empty on success
    reached: frozenset[str] = frozenset()  # fingerprints of the recipients who have the message in spite of the error
    unanswered: bool = False  # the message was handed over and no answer came, so it may have arrived
    retry_after_s: float = 0


class _Recipients:
    """Remembers who has the message, so that a retry skips them. It keeps fingerprints, as addresses can be secrets.

    Apprise's plugins ask `is_delivered` and call `mark_delivered` for each recipient. Apprise remembers the answers
    only during its own retries, and the outbox retries minutes later, so this class takes over both methods.
    """

    def __init__(self, reached: Iterable[str]) -> None:
        self.reached = set(reached)
        self._piece: int | None = None  # the index of the piece of a split message that a plugin is sending

    def attach_to(self, service: Any) -> None:
        service.send = partial(self._send_piece, service.send)
        service.is_delivered = self._is_delivered
        service.mark_delivered = self._mark_delivered

    def has(self, recipient: object, piece: int | None = 0) -> bool:
        return _fingerprint(recipient, piece) in self.reached

    def add(self, recipient: object, piece: int | None = 0) -> None:
        self.reached.add(_fingerprint(recipient, piece))

    def _is_delivered(self, key: object, per_message: bool = False) -> bool:
        return self._piece is not None and self.has(key, None if per_message else self._piece)

    def _mark_delivered(self, key: object, per_message: bool = False) -> None:
        if self._piece is not None:
            self.add(key, None if per_message else self._piece)

    def _send_piece(self, send: Any, *args: Any, **options: Any) -> bool:
        if self._piece is not None:  # Some plugins call their own `send` again, as after logging in.
            return send(*args, **options)
        self._piece = options.get("index", 0)
        try:
            is_sent = self._is_delivered(_WHOLE_PIECE) or send(*args, **options)
            if is_sent:
                self._mark_delivered(_WHOLE_PIECE)
            return is_sent
        finally:
            self._piece = None


def _fingerprint(recipient: object, piece: int | None) -> str:
    """Returns a short hash. Deliveries store these hashes, so the formula must not change."""
    return hashlib.sha256(repr((piece, (type(recipient), repr(recipient)))).encode()).hexdigest()[:16]


def send(url: str, text: Text, *, short: bool = False, reached: Iterable[str] = ()) -> Outcome:
    """Makes one attempt. `reached` is from the last attempt's outcome. `short` cuts the text to an SMS's length."""
    from tracking.alerts.transport.watching import Attempt  # `requests` is slow to load, and few processes send

    if not (service := urls.service(url)):
        return Outcome("Apprise does not accept this URL.")
    body = text.within(min(SMS_CHARACTERS, service.body_maxlen)) if short or urls.is_sms(service) else text.body
    recipients = _Recipients(reached)
    attempt = Attempt(partial(urls.scrubbed, url=url), any_redirect=urls.allows_redirects(url))
    try:
        if target := apprise_internals.mqtt_target(service):
            is_sent = _publish(target, body, service.socket_read_timeout, recipients, attempt)
        else:
            is_sent = _notify(service, text, body, recipients, attempt)
    except Exception as error:  # A library's own fault is still a failed attempt, to be shown and retried.
        log.error("sending to %s failed: %s", urls.masked(url), attempt.mask(repr(error)))
        attempt.note_error(error)
        is_sent = False
    if is_sent:
        return Outcome(retry_after_s=attempt.retry_after_s)
    words = " ".join(dict.fromkeys(attempt.problems)).replace("\0", "").split()
    return Outcome(" ".join(words)[:1000], frozenset(recipients.reached), attempt.unanswered, attempt.retry_after_s)


def _notify(service: Any, text: Text, body: str, recipients: _Recipients, attempt: "Attempt") -> bool:
    """Sends through Apprise, and returns True on success.

    It passes no `timeout`, because Apprise would then queue every destination on its one thread pool.
    """
    import apprise

    recipients.attach_to(service)
    title = text.title if service.title_maxlen > 0 else ""  # or Apprise would put the title before the body again
    with apprise_internals.watching_responses(service, attempt.on_response) as is_watched:
        if not is_watched and not attempt.any_redirect:
            service.redirects = False  # A redirect to a login page must not count as a success.
        result = apprise.Apprise(service).notify(
            attach=text.attachment and str(text.attachment),
            body=body,
            title=title,
            notify_type=text.tone,
            body_format=apprise.NotifyFormat.TEXT,
            log_level=logging.DEBUG,  # Some plugins log an exception only at this level.
            log_callback=attempt.on_log,
        )
    with result:
        if not result and not attempt.problems:
            warnings = [attempt.mask(entry.message) for entry in result.logs() if entry.level in ("WARNING", "ERROR")]
            attempt.problems += warnings or ["The service did not take the message, and gave no reason."]
        return bool(result)


def _publish(target: "Target", body: str, timeout_s: float, recipients: _Recipients, attempt: "Attempt") -> bool:
    """Publishes to each MQTT topic that does not have the message yet, and returns True on success."""
    from tracking.alerts.transport import mqtt

    if not target.topics:
        attempt.problems.append("The URL names no topic.")
        return False
    connection = mqtt.Connection(target.broker)
    is_open = False
    try:
        connection.open(min(_MQTT_LOGIN_S, timeout_s))
        is_open = True
        for topic in target.topics:
            if not recipients.has(topic):
                connection.client.publish(topic, body, qos=max(1, target.qos), retain=target.retain)
                connection.confirm(timeout_s)
                recipients.add(topic)
    except mqtt.Refused as refusal:
        attempt.problems.append(str(refusal))
    except (OSError, ValueError) as error:
        attempt.note_error(error, unanswered=is_open and isinstance(error, OSError))
    finally:
        connection.close()
    return not attempt.problems

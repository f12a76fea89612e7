"""Puts a network, TLS, SMTP, HTTP or operating system error into a plain sentence that names its cause.

Libraries wrap the real error in several of their own, whose text is raw Python and can quote a secret URL. `explain`
therefore follows the chain of causes, and describes the innermost error that it recognises. It never quotes an HTTP
library. Whatever it does quote, such as a mail server's reply, first goes through the caller's `mask`.
"""

import errno
import http.client
import os
import re
import smtplib
import socket
import ssl
from collections.abc import Callable, Iterator
from http import HTTPStatus

Mask = Callable[[str], str]

_HTTP_LIBRARIES = ("requests", "urllib3", "aiohttp", "http")
_BUGS = (LookupError, TypeError, AttributeError, ArithmeticError, AssertionError, NameError, RecursionError)
_HUNG_UP = "The server closed the connection."
# The first matching row is used, so a subclass comes before its base.
_SENTENCES: list[tuple[type[BaseException] | tuple[type[BaseException], ...], str]] = [
    (socket.gaierror, "The server's name was not found. Check its spelling, and this machine's DNS."),
    (ConnectionRefusedError, "Connection refused: nothing is listening at that address and port."),
    (TimeoutError, "The server did not answer in time."),
    ((ConnectionResetError, BrokenPipeError, ssl.SSLEOFError, http.client.IncompleteRead), _HUNG_UP),
    (http.client.BadStatusLine, "The server's answer is not HTTP. Check the port."),
    (smtplib.SMTPNotSupportedError, "The mail server does not offer the encryption or the login that was asked for."),
    (UnicodeError, "A name or a text has characters that cannot be used there."),
    (MemoryError, "There is not enough memory."),
]
_SMTP_REFUSALS = {
    smtplib.SMTPAuthenticationError: "the user name or password",
    smtplib.SMTPSenderRefused: "the sender's address",
    smtplib.SMTPDataError: "the message",
}
_HTTP_HINTS = {
    401: "Check the login or the token.",
    403: "Check the login or the token, and what it is allowed to do.",
    404: "Check the URL's path.",
}


def explain(error: BaseException, mask: Mask = str) -> str:
    """Returns one or two sentences for an admin. `mask` hides the secrets in any text that is quoted."""
    for cause in reversed(list(_chain(error))):
        if sentence := _recognise(cause, mask):
            return sentence
    if isinstance(error, smtplib.SMTPServerDisconnected) or type(error).__name__ == "ServerDisconnectedError":
        return _HUNG_UP
    # Some libraries keep only the text of the cause, as "[Errno 5] …" or "(5, '…')".
    number = re.search(r"(?:\[Errno |: \()(\d+)(?:\]|, ')", str(error))
    if number:
        return _recognise(OSError(int(number[1]), ""), mask) or "The operating system reported an error."
    if type(error).__module__.partition(".")[0] in _HTTP_LIBRARIES:
        return "The request could not be sent, or the server's answer could not be understood."
    text = str(error).strip()
    if isinstance(error, _BUGS) or not text or text.startswith(("(", "[", "{", "<", "b'")):
        return "An internal error occurred."
    return _sentence(mask(text).splitlines()[0])


def explain_status(status: int) -> str:
    """Returns a sentence for an HTTP status that is not a success."""
    phrase = f" ({HTTPStatus(status).phrase})" if status in list(HTTPStatus) else ""
    return f"The server answered HTTP {status}{phrase}. {_HTTP_HINTS.get(status, '')}".strip()


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """Yields an error and its causes, outermost first."""
    for _depth in range(10):  # a chain can be a loop
        if error is None:
            return
        yield error
        error = error.__cause__ if error.__suppress_context__ else error.__context__


def _recognise(error: BaseException, mask: Mask) -> str:
    """Returns a sentence for this error alone, or "" if the error is unknown or only wraps another."""
    for kinds, sentence in _SENTENCES:
        if isinstance(error, kinds):
            return sentence
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        return " ".join(_smtp_refusal(mask(to), code, reply, mask) for to, (code, reply) in error.recipients.items())
    if isinstance(error, smtplib.SMTPResponseException):
        return _smtp_refusal(_SMTP_REFUSALS.get(type(error), "the connection"), error.smtp_code, error.smtp_error, mask)
    if isinstance(error, ssl.SSLCertVerificationError):
        why = getattr(error, "verify_message", "it could not be verified")
        return _sentence(f"The server's certificate is not trusted: {mask(why)}")
    if isinstance(error, ssl.SSLError):
        return _tls_failure(error)
    if isinstance(error, OSError) and error.errno in errno.errorcode:
        return _sentence(os.strerror(error.errno or 0))
    status = getattr(getattr(error, "response", None), "status_code", None)  # of requests' HTTPError
    return explain_status(status) if status else ""


def _tls_failure(error: ssl.SSLError) -> str:
    if isinstance(error, ssl.SSLWantReadError | ssl.SSLWantWriteError):  # these only ask the caller to wait
        return ""
    reason = getattr(error, "reason", None) or "no reason was given"
    if reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "PACKET_LENGTH_TOO_LONG"):
        return "The server does not speak TLS on that port."
    return f"TLS could not be set up: {reason.replace('_', ' ').lower()}."


def _smtp_refusal(what: str, code: int, reply: bytes | str, mask: Mask) -> str:
    text = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
    return _sentence(f"The mail server refused {what}: {code} {' '.join(mask(text).split())}")


def _sentence(text: str) -> str:
    return text.rstrip(". ") + "."

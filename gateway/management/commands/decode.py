"""The `decode` command, which explains MORSE payloads."""

import json
import re
import sys
from argparse import Namespace
from typing import Any

from django.core.management import CommandError, CommandParser

from gateway.protocol.explain import explain
from gateway.protocol.refusal import Refused
from tracking.management import base


def _payload(text: str) -> bytes:
    if text.startswith("$"):
        return text.encode(errors="replace")
    try:
        return bytes.fromhex(re.sub(r"0[xX]|[\s:,]", "", text))
    except ValueError:
        raise Refused("not hex", "expected pairs of hex digits, or an NMEA sentence") from None


def _explained(text: str) -> dict[str, Any]:
    try:
        return explain(_payload(text))
    except Refused as why:
        return {"error": why.reason, "detail": why.detail, "input": text}


class Command(base.Command):
    help = "Explains GPS payloads: one for each argument, or for each line of standard input."

    def add_arguments(self, parser: CommandParser) -> None:
        parser.add_argument("payloads", nargs="*", metavar="HEX")
        parser.add_argument("--json", action="store_true", help="one object a line")

    def run(self, options: Namespace) -> None:
        texts = options.payloads or (line.decode("utf-8-sig", "replace").strip() for line in sys.stdin.buffer)
        if len(options.payloads) > 1 and all(len(word) == 4 for word in options.payloads[:-1]):
            whole = "".join(options.payloads)  # perhaps the words of one payload, pasted without quotes
            texts = texts if "error" in _explained(whole) else [whole]
        refused = []
        for text in filter(None, texts):
            values = _explained(text)
            if "error" in values:
                refused.append(f"{text}: {values['error']}" + (f" ({values['detail']})" if values["detail"] else ""))
            if options.json:
                self.say(json.dumps(values))
            elif "error" not in values:
                self.say("\n".join([text, *(f"  {name:<12} {value}" for name, value in values.items())]))
        if refused:
            raise CommandError("\n".join(refused))

"""Parses the cells of a fleet list. A bad cell raises ValueError."""

import re
import unicodedata
from typing import Any

from django.utils.translation import gettext as _

from tracking.administration import addresses
from tracking.domain.device_kinds import BY_NAME, TRACKERS

NO_RADIO = "-"  # in the address column, for a vehicle that has no radio
ADDRESS = rf"(?i:(?:0x)?[0-9a-f]{{4}} ?[0-9a-f]{{4}}h?|(?:{'|'.join(BY_NAME)}):\S.*)"
_LONGEST = {"name": 100, "group": 100, "profile": 100, "plate": 20}
# A formula's error value, as Excel and LibreOffice write it in English, Czech or German.
_ERROR = re.compile(r"#N/A|#NENÍ_K_DISPOZICI|#NEDOSTUPNÝ|#NV|#[A-ZÁ-Ž][A-ZÁ-Ž_/0]+[!?]|(Err|Chyba):\d{3}|#{3,}")


def tidy(value: Any) -> str:
    """Returns a cell as normalised text with single spaces. A date arrives as a dict, and a number as a float."""
    if isinstance(value, dict):
        value = value["date"]
    elif isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    text = unicodedata.normalize("NFC", "" if value is None else str(value))
    return " ".join(re.sub("[\u200b\ufeff]", "", text).split())


def value(column: str, cell: Any) -> Any:
    text = tidy(cell)
    if _ERROR.fullmatch(text):
        problem = _("The column %(column)s has the error %(value)s. Mend its formula, or type the value.")
        raise ValueError(problem % {"column": column, "value": text})
    if isinstance(cell, dict):
        problem = _(
            "The column %(column)s has been turned into a date, %(value)s. Format it as text, and type it again."
        )
        raise ValueError(problem % {"column": column, "value": text})
    if literal := re.fullmatch(r"'([=+\-@'].*)|=\"(.*)\"", text):  # Exports escape formulas like this.
        text = literal[1] or literal[2]
    if column == "address":
        return _address(text.removeprefix("'"), was_number=isinstance(cell, int | float))
    if column == "period_s":
        whole = re.fullmatch(r"(\d{1,5})(?:[.,]0{1,2})?s?", text.replace(" ", ""), re.ASCII)
        if text and not (whole and 1 <= int(whole[1]) <= 86_400):
            raise ValueError(_("The period “%(value)s” is not a whole number from 1 to 86400.") % {"value": text})
        return int(whole[1]) if whole else None
    if column == "name" and not text:
        raise ValueError(_("The name is missing."))
    if len(text) > _LONGEST[column] or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise ValueError(_("“%(value)s” is too long, or has a control character.") % {"value": repr(text[:120])[1:-1]})
    return text


def _address(text: str, was_number: bool) -> int | None:
    """Parses an address, and refuses one that a spreadsheet has damaged beyond repair.

    A spreadsheet reads 690E8011 as a power of ten, and drops the leading zeros of 00000011.
    """
    if text == NO_RADIO:
        return None
    if not text:  # Otherwise a row of totals under the table would become a vehicle.
        raise ValueError(_("The address is missing. For a vehicle with no radio, write a dash."))
    if re.fullmatch(r"\d{15}", text):
        prefixes = " / ".join(f"{kind.name}:" for kind in TRACKERS if kind.id_label == "IMEI")
        problem = _("%(value)s looks like an IMEI. Write %(prefixes)s before it.")
        raise ValueError(problem % {"value": text, "prefixes": prefixes})
    scientific = re.fullmatch(r"\d+(?:[.,]\d+)?E[+-]\d+|\d+[.,]\d+(?:E\d+)?|\d{9,}", text, re.IGNORECASE)
    if scientific or re.fullmatch(r"\d{1,7}", text) or (was_number and text.endswith("00")):
        problem = _("The address %(value)s has been turned into a number. Type it again with an h at the end.")
        raise ValueError(problem % {"value": text})
    return addresses.read(text)

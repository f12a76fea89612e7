"""Detects a file's format from its content, whatever the file is named."""

import io
import re
import zipfile

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.domain.encodings import marked_encoding

TEXT = "text"
MOST_UNZIPPED = 200_000_000
_BY_START = {
    b"%PDF": "PDF",
    b"\x89PNG": "PNG",
    b"\xff\xd8\xff": "JPEG",
    b"GIF8": "GIF",
    b"II*\0": "TIFF",
    b"MM\0*": "TIFF",
    b"\x1f\x8b": "gzip",
    b"7z\xbc\xaf": "7z",
    b"Rar!": "RAR",
    b"fgb\x03": "FlatGeobuf",
    b"PAR1": "Parquet",
    b"AutoCAD Binary DXF": "DXF",
    b"PMTiles": "PMTiles",
    b"\0\0\x27\x0a": "SHP",
    b"{\\rtf": "RTF",
}
_BY_MEMBER = {
    r"xl/workbook\.xml": "XLSX",
    r"xl/workbook\.bin": "XLSB",
    r"word/document\.xml": "DOCX",
    r"ppt/presentation\.xml": "PPTX",
    r".*\.iwa": "Apple Numbers",
    r".*\.shp": "Shapefile",
    r".*\.kml": "KMZ",
    r".*\.gdbtable": "File Geodatabase",
}
_BY_ROOT = {
    "kml": "KML",
    "gpx": "GPX",
    "workbook": "Excel 2003 XML",
    "ogrvrtdatasource": "GDAL VRT",
    "featurecollection": "GML",
    "trainingcenterdatabase": "TCX",
    "osm": "OSM XML",
    **dict.fromkeys(("html", "table", "head", "body", "meta"), "HTML"),
}


def of(data: bytes) -> str:
    """Returns the usual name of the data's format, or TEXT. The start of a file is enough, except for a ZIP archive."""
    if found := next((name for start, name in _BY_START.items() if data.startswith(start)), None):
        return found
    if re.match(rb"AC10\d\d\0", data):
        return "DWG"
    if data.startswith(b"PK\x03\x04"):
        return _of_archive(data)
    if data.startswith(b"SQLite format 3\0"):
        return "GeoPackage" if data[68:70] == b"GP" or b"gpkg_contents" in data else "SQLite"
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        parts = {"EncryptedPackage": "encrypted Office", "WordDocument": "DOC"}
        return next((name for part, name in parts.items() if part.encode("utf-16-le") in data), "XLS")
    start = data[:20_000].decode(marked_encoding(data[:200]) or "latin-1", "replace").lstrip("\ufeff \t\r\n")
    if root := re.match(r"(?:(?:<\?[^>]*>|<!--.*?-->|<![^>]*>|\]>)\s*)*+<(?:\w+:)?(\w+)[\s>/]", start, re.DOTALL):
        return _BY_ROOT.get(root[1].lower(), "XML")
    if re.match(r"(999\s.*\s+)?0\s+SECTION\s", start):
        return "DXF"
    return "JSON" if re.match(r'\{\s*("|\}|$)|\[\s*[\[{]', start) else TEXT


def _of_archive(data: bytes) -> str:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [member.filename.lower() for member in members(archive)]
        if "mimetype" in names:
            return "ODS" if b"spreadsheet" in archive.open("mimetype").read(100) else "OpenDocument"
    except Exception:  # A damaged archive raises many kinds of error.
        return "ZIP"
    return next((name for pattern, name in _BY_MEMBER.items() if any(re.fullmatch(pattern, n) for n in names)), "ZIP")


def members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Returns an archive's files, without folders and the metadata files that macOS adds."""
    return [each for each in archive.infolist() if not re.search(r"/$|(^|/)\._", each.filename)]


def unzipped(data: bytes, pattern: str) -> dict[str, bytes]:
    """Returns the content of the members whose names match `pattern`, by name."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        wanted = [each for each in members(archive) if re.fullmatch(pattern, each.filename, re.IGNORECASE)]
        if sum(each.file_size for each in wanted) <= MOST_UNZIPPED // 4:
            return {each.filename: archive.read(each) for each in wanted}
    except Exception:
        raise ValidationError(_("The archive is damaged, or has a password. Make it again, without one.")) from None
    raise ValidationError(_("The archive holds over 50 MB. Save only the part that you need."))


def refusal(found: str, wanted: str) -> ValidationError:
    """Returns the error for a file in the wrong format. `wanted` lists the formats that are accepted."""
    words = {
        "gzip": _("This is a %(found)s archive. Unpack it, and use the file inside: %(wanted)s."),
        "ZIP": _("This is a %(found)s archive, or a damaged file. Unpack it, and use the file inside: %(wanted)s."),
        "SHP": _("This is one part of a shapefile. Put its .shp, .shx, .dbf and .prj files into one ZIP archive."),
        "encrypted Office": _("This Office file has a password. Save it without one."),
        TEXT: _("This is plain text. Save it as %(wanted)s."),
    }
    problem = words.get(
        "gzip" if found in ("7z", "RAR") else found, _("This file is %(found)s. Save it as %(wanted)s.")
    )
    return ValidationError(problem % {"found": found, "wanted": wanted})

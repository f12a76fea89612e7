"""Reads zipped shapefiles and GeoPackages into layers. Both formats need the `maps` extra."""

import re
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.files import formats, sandbox, text
from tracking.files.features import Feature, Layer, may_hold_name, name_in, tidy_name


def require_extra(module: str, purpose: str) -> None:
    if not find_spec(module):
        problem = _(
            "%(purpose)s needs Morsefleet's maps extra. Install it, or save the file as GeoJSON or KML in WGS 84."
        )
        raise ValidationError(problem % {"purpose": purpose})


def shapefiles(data: bytes) -> list[Layer]:
    """Returns a layer for each shapefile in a ZIP archive. Only shapefile parts are unpacked, under generated names."""
    parts = {name.lower(): content for name, content in formats.unzipped(data, r".*\.(shp|shx|dbf|prj|cpg)").items()}
    files: dict[str, bytes] = {}
    stems: dict[str, str] = {}
    for number, stem in enumerate(sorted(name[:-4] for name in parts if name.endswith(".shp"))):
        if missing := [f"{stem}.{end}" for end in ("shx", "dbf") if f"{stem}.{end}" not in parts]:
            raise ValidationError(
                _("The archive lacks %(names)s. Zip all of a shapefile's parts.") % {"names": ", ".join(missing)}
            )
        if formats.of(parts[f"{stem}.shp"]) != "SHP":
            raise ValidationError(_("%(name)s is not a shapefile. Save it again.") % {"name": f"{stem}.shp"})
        own_name = f"{number:05}"
        stems[own_name] = stem
        files |= {own_name + end: parts[stem + end] for end in (".shp", ".shx", ".dbf", ".prj") if stem + end in parts}
    layers = []
    for found in _read("Shapefile", files) if files else ():
        stem = stems[found["name"]]
        note = _decode_properties(found["features"] or [], parts.get(f"{stem}.cpg", b""))
        layers.append(_layer(found, stem.rpartition("/")[2], several=len(stems) > 1))
        layers[-1].notes += filter(None, [note])
    return layers


def geopackage(data: bytes) -> list[Layer]:
    found = _read("GeoPackage", {"upload.gpkg": data})
    return [_layer(each, each["name"], several=len(found) > 1) for each in found]


def _read(kind: str, files: dict[str, bytes]) -> Any:
    require_extra("pyogrio", kind)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        try:
            return sandbox.read("tracking.files.gdal_reader", b"", folder)
        except sandbox.Failed as error:
            damaged = _("This %(format)s file is damaged (%(error)s). Save it again.")
            vast = _("This %(format)s file is too large to read. Save only the part that you need.")
            cause = re.sub(rf"{re.escape(folder)}\S*", kind, str(error))
            raise ValidationError((damaged if error.args else vast) % {"format": kind, "error": cause}) from None


def _code_page(said: bytes) -> str | None:
    """Returns the encoding that a .cpg file names, in any of its many spellings.

    None leaves the encoding to be detected, which always works for UTF-8.
    """
    if iso := re.search(rb"8859\D?(\d+)", said):
        return f"iso8859-{iso[1].decode()}"
    number = re.search(rb"125\d|85[02]|866|437", said)
    return f"cp{number[0].decode()}" if number else None


def _decoded(raw: set[str], encoding: str | None) -> tuple[dict[str, str], str]:
    """Decodes texts from bytes read as Latin-1. Returns each one's decoding, and a note on any guess."""
    ordered = sorted(raw)
    decoded = text.decode("\n".join(each.replace("\n", " ") for each in ordered).encode("latin-1"), encoding)
    return dict(zip(ordered, decoded.text.split("\n"), strict=False)), decoded.note


def _decode_properties(features: list[dict[str, Any]], cpg: bytes) -> str:
    """Decodes the features' properties in place, and returns a note on any guess.

    Names are decoded apart, so that a damaged text in another field neither refuses the file nor garbles its names.
    """
    items = {item for feature in features for item in feature["properties"].items()}
    encoding = _code_page(cpg)
    names, note = _decoded({each for item in items if may_hold_name(item[0]) for each in item}, encoding)
    others = {each for item in items for each in item} - names.keys()
    try:
        texts, others_note = _decoded(others, encoding)
    except ValidationError:
        texts = {each: each.encode("latin-1").decode(encoding or "utf-8", "replace") for each in others}
        others_note = _("Some attributes are in an unknown encoding, and have � in place of some letters.")
    texts |= names
    for feature in features:
        feature["properties"] = {texts[field]: texts[value] for field, value in feature["properties"].items()}
    return note or others_note


def _layer(found: dict[str, Any], name: str, *, several: bool) -> Layer:
    if found["features"] is None:
        return Layer([], notes=[_("The table %(name)s has no shapes, and was skipped.") % {"name": name}])
    undefined = not found["crs"] or re.search(r'"Undefined (geographic|cartesian)? ?SRS', found["crs"], re.IGNORECASE)
    features = [
        Feature(
            number,
            name_in(feature["properties"]),
            feature["geometry"],
            tidy_name(name) * several,
            feature["properties"],
        )
        for number, feature in enumerate(found["features"], 1)
    ]
    return Layer(features, None if undefined else found["crs"])

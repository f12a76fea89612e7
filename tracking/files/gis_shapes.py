"""Zipped shapefiles and GeoPackages. They need the `maps` extra."""

import re
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.files import apart, formats, text
from tracking.files.features import Feature, Layer, name_in, tidy_name


def require_extra(module: str, purpose: str) -> None:
    if not find_spec(module):
        problem = _(
            "%(purpose)s needs Morsefleet's maps extra. Install it, or save the file as GeoJSON or KML in WGS 84."
        )
        raise ValidationError(problem % {"purpose": purpose})


def shapefiles(data: bytes) -> list[Layer]:
    """Only their own parts are unpacked, under names of our own."""
    parts = {name.lower(): content for name, content in formats.unzipped(data, r".*\.(shp|shx|dbf|prj|cpg)").items()}
    files, names = dict[str, bytes](), dict[str, str]()
    for number, stem in enumerate(sorted(name[:-4] for name in parts if name.endswith(".shp"))):
        if missing := [f"{stem}.{end}" for end in ("shx", "dbf") if f"{stem}.{end}" not in parts]:
            raise ValidationError(
                _("The archive lacks %(names)s. Zip all of a shapefile's parts.") % {"names": ", ".join(missing)}
            )
        if formats.of(parts[f"{stem}.shp"]) != "SHP":
            raise ValidationError(_("%(name)s is not a shapefile. Save it again.") % {"name": f"{stem}.shp"})
        names[f"{number:05}"] = stem.rpartition("/")[2]
        files |= {f"{number:05}{name[-4:]}": content for name, content in parts.items() if name[:-4] == stem}
    return _read("Shapefile", files, names)


def geopackage(data: bytes) -> list[Layer]:
    return _read("GeoPackage", {"upload.gpkg": data}, {})


def _read(kind: str, files: dict[str, bytes], names: dict[str, str]) -> list[Layer]:
    require_extra("pyogrio", kind)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        try:
            found = apart.read("tracking.files.gdal_reader", b"", folder)
        except apart.Failed as error:
            damaged = _("This %(format)s file is damaged (%(error)s). Save it again.")
            vast = _("This %(format)s file is too large to read. Save only the part that you need.")
            cause = re.sub(rf"{re.escape(folder)}\S*", kind, str(error))
            raise ValidationError((damaged if error.args else vast) % {"format": kind, "error": cause}) from None
    return [_layer(each, names.get(each["name"], each["name"]), several=len(found) > 1) for each in found]


def _layer(found: dict[str, Any], name: str, *, several: bool) -> Layer:
    if found["features"] is None:
        return Layer([], notes=[_("The table %(name)s has no shapes, and was skipped.") % {"name": name}])
    undefined = not found["crs"] or re.search(r'"Undefined (geographic|cartesian)? ?SRS', found["crs"], re.IGNORECASE)
    layer = Layer([], None if undefined else found["crs"])
    properties = [feature["properties"] for feature in found["features"]]
    if found["raw"]:
        values = [" ".join(re.split("[\r\n]", value)) for each in properties for value in each.values()]
        decoded = text.decode("\n".join(values).encode("latin-1"))
        layer.notes += filter(None, [decoded.note])
        texts = iter(decoded.text.split("\n"))
        properties = [{field: next(texts) for field in each} for each in properties]
    for number, (feature, given) in enumerate(zip(found["features"], properties, strict=True), 1):
        layer.features.append(Feature(number, name_in(given), feature["geometry"], tidy_name(name) * several))
    return layer

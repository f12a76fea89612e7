"""Reads the GeoJSON that admins upload or paste."""

import json
from typing import Any

import shapely
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _
from shapely.geometry import mapping, shape


def features(data: bytes) -> list[dict[str, Any]]:
    """A collection, a feature or a bare geometry, as a list of `name` and `geometry`."""
    try:
        document = json.loads(data)  # which detects UTF-8, -16 and -32, and a byte-order mark
    except UnicodeDecodeError:
        raise ValidationError(_("GeoJSON must be saved as UTF-8.")) from None
    except (ValueError, RecursionError) as error:
        raise ValidationError(_("This is not JSON: %(error)s") % {"error": error}) from None
    try:
        found = document["features"] if document["type"] == "FeatureCollection" else [document]
        wrapped = [each if "geometry" in each else {"geometry": each} for each in found]
        listed = [{"name": _name(each), "geometry": each["geometry"]} for each in wrapped if each["geometry"]]
    except (KeyError, TypeError, AttributeError):
        listed = []
    if not listed:
        raise ValidationError(_("This is not GeoJSON, or it has no geometry."))
    return listed


def _name(feature: dict[str, Any]) -> str:
    properties = {key.casefold(): value for key, value in (feature.get("properties") or {}).items()}
    name = next((properties[key] for key in ("name", "název", "nazev", "title") if properties.get(key)), "")
    return "".join(filter(str.isprintable, " ".join(str(name).split())))[:100]


def in_feature(number: int, problem: str) -> str:
    return _("Feature %(number)s: %(problem)s") % {"number": number, "problem": problem}


def overlay(data: bytes) -> dict[str, Any]:
    """Only shapes and names are kept."""
    kept = []
    for number, feature in enumerate(features(data), 1):
        try:
            geometry = shape(feature["geometry"])
            if geometry.is_empty or not (abs(shapely.get_coordinates(geometry)) <= (180, 90)).all():
                raise ValueError
        except Exception:  # Shapely has no one error for a malformed geometry
            problem = _("Its coordinates are not longitude and latitude in degrees.")
            raise ValidationError(in_feature(number, problem)) from None
        flat = mapping(shapely.force_2d(geometry))
        kept.append({"type": "Feature", "geometry": flat, "properties": {"name": feature["name"]}})
    return {"type": "FeatureCollection", "features": kept}

"""The coverage map, read from the hourly sums and never from history."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from h3.api import basic_int as h3

from tracking.coverage.samples import RESOLUTION
from tracking.domain.address import format_address
from tracking.fleet.access import VisibleGroups
from tracking.models import CoverageCell, bulk

_TABLE = CoverageCell._meta.db_table
Box = Sequence[float]  # west, south, east, north


@dataclass
class _Cell:
    dq_samples: int = 0
    dq_sum: int = 0
    no_signal: int = 0
    bases: dict[int, tuple[int, int]] = field(default_factory=dict)  # samples, sum of minus dBm

    def properties(self) -> dict[str, Any]:
        samples = sum(count for count, _ in self.bases.values())
        best = min(self.bases, key=lambda base: (self.bases[base][1] / self.bases[base][0], base), default=None)
        return {
            "samples": samples + self.no_signal,
            "rss_dbm": -round(sum(total for _, total in self.bases.values()) / samples, 1) if samples else None,
            "dq": round(self.dq_sum / self.dq_samples, 1) if self.dq_samples else None,
            "no_signal": self.no_signal,
            "base": None if best is None else format_address(best),
        }


def _filter(start: int, end: int, groups: VisibleGroups, base: int | None) -> tuple[str, list[object]]:
    """Every hour that the period touches."""
    condition, params = "hour >= %s AND hour <= %s", list[object]([start // 3600, (end - 1) // 3600])
    if groups is not None:
        among, listed = bulk.among('"group"', sorted(groups))
        condition, params = f"{condition} AND {among}", [*params, listed]
    if base is not None:
        condition, params = f"{condition} AND base = %s", [*params, base]
    return condition, params


def _parent(resolution: int) -> str:
    """SQL for a cell's ancestor: H3 keeps the resolution in bits 52-55, and sets the unused digits to 7."""
    unused = (1 << 3 * (15 - resolution)) - 1
    return f"((cell | {unused}) - {RESOLUTION - resolution << 52})"


def features(
    start: int,
    end: int,
    groups: VisibleGroups,
    resolution: int = RESOLUTION,
    base: int | None = None,
    box: Box | None = None,
) -> list[dict[str, Any]]:
    condition, params = _filter(start, end, groups, base)
    sums = "SUM(samples) a, SUM(rss_sum) b, SUM(dq_samples) c, SUM(dq_sum) d, SUM(no_signal) e"
    source = f"(SELECT {_parent(resolution)} place, base, {sums} FROM {_TABLE} WHERE {condition} GROUP BY 1, 2) s"
    cells: defaultdict[int, _Cell] = defaultdict(_Cell)
    for place, heard, samples, rss, dq_samples, dq, no_signal in bulk.select(
        "place, base, a, b, c, d, e", source, params
    ):
        cell = cells[place]
        cell.dq_samples += dq_samples
        cell.dq_sum += dq
        cell.no_signal += no_signal
        if samples:
            cell.bases[heard] = (samples, rss)
    return [_feature(place, cells[place]) for place in sorted(cells) if box is None or _inside(place, box)]


def _inside(place: int, box: Box) -> bool:
    lat, lon = h3.cell_to_latlng(place)
    return bool(box[0] <= lon <= box[2] and box[1] <= lat <= box[3])


def _feature(place: int, cell: _Cell) -> dict[str, Any]:
    ring = [[round(lon, 6), round(lat, 6)] for lat, lon in h3.cell_to_boundary(place)]
    return {
        "type": "Feature",
        "id": h3.int_to_str(place),
        "geometry": {"type": "Polygon", "coordinates": [[*ring, ring[0]]]},
        "properties": cell.properties(),
    }


def signal_by_hour(start: int, end: int, groups: VisibleGroups) -> dict[int, list[Sequence[float]]]:
    """For each base station: the hour's start, mean dBm and number of samples."""
    condition, params = _filter(start, end, groups, None)
    inner = f"SELECT base, hour, SUM(samples) a, SUM(rss_sum) b FROM {_TABLE} WHERE {condition} AND base > 0"
    found: defaultdict[int, list[Sequence[float]]] = defaultdict(list)
    for base, hour, samples, rss in sorted(bulk.select("base, hour, a, b", f"({inner} GROUP BY 1, 2) s", params)):
        found[base].append((hour * 3600, -round(rss / samples, 1), samples))
    return dict(found)

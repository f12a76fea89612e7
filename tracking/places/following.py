"""The way by road between a track's sparse fixes. It is only for drawing: positions and distances stay as they are."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from django.utils.translation import gettext as _

from tracking.domain.stops import Fix, apart_m
from tracking.places import loaded, matching, valhalla

SPARSE_M = 60
MOST_STEPS = 6_000


def follow(points: Sequence[Sequence[Any]]) -> dict[str, Any]:
    """Takes a track's points. Gives each step that has a way by road: its end's index, and latitudes and longitudes."""
    imported = loaded.current()
    if (missing := valhalla.what_is_missing(imported)) or not imported:
        return {"roads": [], "roads_problem": missing}
    indexes: list[int] = []
    fixes: list[Fix] = []
    for index, (at, lat, lon, speed_kmh, *_rest) in enumerate(points):
        if lat is not None:
            indexes.append(index)
            fixes.append(Fix(at, lat, lon, speed_kmh))
    is_sparse = [apart_m(a, b) >= SPARSE_M for a, b in pairwise(fixes)]
    if sum(is_sparse) > MOST_STEPS:
        return {"roads": [], "roads_problem": _("This track is too long to follow the roads. Choose a shorter period.")}
    found = []
    try:
        for steps in (list(run) for sparse, run in groupby(range(len(is_sparse)), is_sparse.__getitem__) if sparse):
            for step, parts in zip(steps, matching.match(imported, fixes[steps[0] : steps[-1] + 2]), strict=True):
                if parts:
                    line = np.concatenate([parts[0].line[:1], *(part.line[1:] for part in parts)])
                    found.append((indexes[step + 1], line[:, ::-1].round(6).tolist()))
    except valhalla.Failed:
        return {"roads": [], "roads_problem": _("Routing has failed. Try again in a moment.")}
    return {"roads": found, "roads_problem": None}

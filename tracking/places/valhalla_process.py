"""Runs Valhalla as a child process: python -m tracking.places.valhalla_process GRAPH

Each line of input is an action and its JSON request, and gets one line of output. The process ends when its input ends.
"""

import json
import sys
import tempfile
from typing import Any

_CACHE_BYTES = 200_000_000


def configuration(graph: str, countries: str = "") -> dict[str, Any]:
    import valhalla

    config: dict[str, Any] = valhalla.get_config(tile_extract="", tile_dir=graph)
    unused = dict.fromkeys(("traffic_extract", "landmarks", "timezone", "transit_dir"), "")
    config["mjolnir"] |= unused | {"include_pedestrian": False, "include_bicycle": False, "concurrency": 2}
    config["mjolnir"] |= {"max_cache_size": _CACHE_BYTES, "use_lru_mem_cache": True}
    config["mjolnir"]["admin"] = countries  # Only building a graph needs this database.
    config["thor"]["source_to_target_algorithm"] = "timedistancematrix"  # It searches once, outwards from the place.
    config["loki"]["service_defaults"]["search_cutoff"] = 2_000
    config["service_limits"]["auto"]["max_matrix_distance"] = 5_000_000
    return config


def serve(graph: str) -> None:
    import valhalla

    with tempfile.NamedTemporaryFile("w") as file:  # Given a dict, Valhalla would leave a file behind.
        print(json.dumps(configuration(graph)), file=file, flush=True)
        actor = valhalla.Actor(file.name)
    for line in sys.stdin:
        action, _, request = line.partition(" ")
        try:
            answer = getattr(actor, action)(request)
        except valhalla.ValhallaError as error:
            answer = json.dumps({"refused": str(error)})
        print(answer.replace("\n", " "), flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])

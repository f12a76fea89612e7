"""Runs the named parts, or all of them, and prints each part's time beside its budget."""

import argparse
import importlib
import os
import platform
import time

from benchmarks import size

# Seconds on two idle cores. A site that several parts copy is counted in the budget of the first part that needs it.
BUDGETS_S = {
    "ingest": 350,
    "release": 150,
    "trackers": 190,
    "delivery": 540,
    "frames": 100,
    "growth": 120,
    "soak": 210,
    "years": 220,
    "writes": 190,
    "ordinary": 440,
    "places": 80,
    "matching": 40,
    "map_import": 240,
}


def _show_time(what: str, began: float, budget_s: int) -> None:
    seconds = time.monotonic() - began
    warning = "  [OVER]" if seconds > budget_s else ""
    print(f"-- {what} took {seconds:.0f} s; the budget is {budget_s} s{warning}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(BUDGETS_S))
    parser.add_argument("--quick", action="store_true", help="run at a tiny size, only to show that the parts work")
    options = parser.parse_args()
    if unknown := set(options.parts) - BUDGETS_S.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}; choose from {', '.join(BUDGETS_S)}")
    if options.quick:
        os.environ[size.VARIABLE] = "1"  # The parts read it as they are imported.
    from benchmarks import shared

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}", flush=True)
    print(size.sized("", quick="This is a quick run, so its figures mean nothing."), flush=True)
    parts = options.parts or list(BUDGETS_S)
    run_began = time.monotonic()
    with shared.kept:
        for name in parts:
            began = time.monotonic()
            importlib.import_module(f"benchmarks.{name}").run()
            _show_time(name, began, BUDGETS_S[name])
    if len(parts) > 1:
        _show_time("The whole run", run_began, sum(BUDGETS_S[name] for name in parts))


main()

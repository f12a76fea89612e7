"""For bounded, seeded fuzz runs."""

from tracking.domain.report import UNITS_PER_DEGREE
from tracking.domain.timing import date_report

_AWKWARD = [
    b"\0",
    b"\xff" * 8,
    b"nan",
    b"-inf",
    b"1e999",
    b"9" * 40,
    b"null",
    b"[]",
    b"{}",
    b"%00",
    b"\\ud800",
    b"$",
    b"\n",
]


def mutated(dice, data):
    data = bytearray(data)
    for _ in range(dice.randint(1, 3)):
        at = dice.randrange(len(data) + 1)
        piece = dice.choice([dice.randbytes(1), dice.randbytes(1), dice.choice(_AWKWARD), b""])
        data[at : at + dice.choice([len(piece), len(piece), 0, 3])] = piece
    return bytes(data)


def is_storable(report):
    """Fails unless every value fits its column."""
    date_report(report, 1_800_000_000)
    extras = report.extras
    assert (report.lat is None) == (report.lon is None) == (not report.fix)
    assert abs(report.lat or 0) <= 90 * UNITS_PER_DEGREE and abs(report.lon or 0) <= 180 * UNITS_PER_DEGREE
    for bits, values in [
        (8, [report.speed_kmh, report.azimuth, report.inputs, extras.battery_pct, extras.satellites]),
        (31, [abs(report.height or 0), report.digest % 2**31, extras.supply_mv, extras.accuracy_m]),
        (52, [report.at, report.gmt, extras.odometer_m]),
    ]:
        assert all(value is None or (type(value) is int and 0 <= value < 2**bits) for value in values), report
    assert (extras.driver_key or "").isprintable()
    return True

import math
import random
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.protocol import routers, trackers
from gateway.protocol.refusal import Refused
from tests.harness.datagrams import sentence
from tests.harness.fuzz import is_storable, mutated
from tests.harness.trackers import gga_and_rmc
from tracking.domain.report import degrees
from tracking.domain.timing import date_report

AT = 1_781_085_600
GGA, RMC = gga_and_rmc(AT)
NEXT_GGA, NEXT_RMC = gga_and_rmc(AT + 1)


def records(*pieces):
    reader, pairing, packets = routers.Reader("192.0.2.7"), routers.Pairing(), []
    for found in (each for piece in pieces for each in reader.feed(piece)):
        packets += [] if isinstance(found, Refused) else pairing.add(*found, 0)
    return [
        (trackers.sender(payload).text, trackers.body(payload)) for _, payload in packets + pairing.overdue(math.inf)
    ]


@pytest.mark.parametrize(
    ("stream", "sender"),
    [
        (GGA + RMC, "nmea:192.0.2.7"),
        (RMC + sentence("GPGSV,1,1,00") + GGA, "nmea:192.0.2.7"),
        (b"BUS-12" + GGA + b"BUS-12," + RMC, "nmea:BUS-12"),
        (b"BUS-12\r\n" + GGA.strip() + RMC, "nmea:BUS-12"),
        (b"4.0,M,,*47\r\n" + GGA + b"stray\r\n" + RMC, "nmea:192.0.2.7"),
    ],
)
def test_one_moments_sentences_are_one_record(stream, sender):
    [(written, record)] = records(stream)
    r = routers.decode(record)
    assert (written, r.gmt, degrees(r.lat), r.speed_kmh, r.height, r.extras.satellites) == (
        sender,
        AT,
        49.56,
        37,
        6120,
        8,
    )


def test_a_sentence_with_no_partner_is_a_record_too():
    assert [record for _, record in records(GGA + NEXT_RMC)] == [GGA.strip(), NEXT_RMC.strip()]
    pairing = routers.Pairing()
    pairing.add(*routers.Reader("::1").feed(RMC)[0], 10)
    assert [len(pairing.overdue(now)) for now in (11, 11.3, 12)] == [0, 1, 0]


def test_a_spoilt_half_leaves_the_other_and_its_identity():
    whole, half = routers.decode(GGA + RMC.strip()), routers.decode(GGA.replace(b"612", b"613") + RMC.strip())
    assert (half.digest, half.speed_kmh, half.height) == (whole.digest, 37, None)
    with pytest.raises(Refused, match="bad checksum"):
        routers.decode(RMC.strip().replace(b"20.0", b"21.0"))


def test_a_line_that_never_ends_is_dropped():
    assert [each.reason for each in routers.Reader("::1").feed(b"x" * 600)] == ["too long"]


@given(st.lists(st.integers(0, 300), max_size=8))
@settings(max_examples=60)
def test_where_a_stream_is_cut_makes_no_difference(cuts):
    stream, edges = b"bus\n" + GGA + RMC + NEXT_GGA + NEXT_RMC, [0, *sorted(cuts), 400]
    assert records(*(stream[a:b] for a, b in pairwise(edges))) == records(stream)


def test_fuzz():
    dice, taken = random.Random(1), 0
    for _ in range(5_000):
        # With right checksums too, or nothing would get as far as the fields.
        texts = (mutated(dice, line[1:-5]).decode("ascii", "ignore") for line in (GGA, RMC))
        for _, record in records(b"".join(map(sentence, texts))) + records(mutated(dice, b"id" + GGA + RMC)):
            with suppress(Refused):
                taken += is_storable(routers.decode(record))
    assert taken > 2_000


def test_a_receivers_first_date_is_not_believed():
    report = routers.decode(gga_and_rmc(316_000_000)[1].strip())
    date_report(report, AT)
    assert report.at == AT

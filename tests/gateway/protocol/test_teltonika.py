import json
import random
import subprocess
from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.protocol import teltonika
from gateway.protocol.refusal import Refused
from gateway.protocol.teltonika import CODEC_8, CODEC_8E, CODEC_16, Framer, Record
from tests.harness.fuzz import is_storable, mutated
from tests.harness.services import program
from tests.harness.site import ROOT
from tests.harness.trackers import GREETING, IMEI, avl, avl_data, avl_frame
from tracking.domain.report import SOS, Extras, degrees

MAKERS_EXAMPLE = bytes.fromhex(
    "000000000000003608010000016B40D8EA30010000000000000000000000000000000105021503010101425E0F01F10000601A014E"
    "0000000000000000010000C7CF"
)
MAKERS_8E_EXAMPLE = bytes.fromhex(
    "000000000000004A8E010000016B412CEE000100000000000000000000000000000000010005000100010100010011001D00"
    "010010015E2C880002000B000000003544C87A000E000000001DD7E06A00000100002994"
)
MAKERS_16_EXAMPLE = bytes.fromhex(
    "000000000000005F10020000016BDBC7833000000000000000000000000000000000000B05040200010000030002000B00270042563A"
    "00000000016BDBC7871800000000000000000000000000000000000B05040200010000030002000B00260042563A00000200005FB3"
)
CODECS = [CODEC_8, CODEC_8E, CODEC_16]


def decoded(**fields):
    return teltonika.decode(*teltonika.split(avl_data(avl(**fields))))


def frames(*pieces):
    framer, address, found = Framer(), None, []
    for piece in pieces:
        framer.buffer += piece
        address = address or framer.greeting()
        while address and (frame := framer.frame()):
            found.append(frame)
    return address and address.text, found


def test_the_makers_example():
    [record] = teltonika.unframe(MAKERS_EXAMPLE)
    values = {21: 3, 1: 1, 66: 24079, 241: 24602, 78: 0}
    assert teltonika.read(record) == Record(1_560_161_086_000, 1, 0, 0, 0, 0, 0, 0, values)
    report = teltonika.decode(record)
    assert (report.gmt, report.lat, report.inputs) == (1_560_161_086, None, 0b10)
    assert report.extras == Extras(supply_mv=24079, satellites=0, driver_key="", known_lines=0b10)


@pytest.mark.parametrize(("frame", "digest"), [(MAKERS_EXAMPLE, -2146808016), (MAKERS_8E_EXAMPLE, -2144092060)])
def test_a_spooled_record_and_its_digest_are_as_released(frame, digest):
    [record] = teltonika.unframe(frame)
    assert (record, teltonika.decode(record).digest) == (frame[8:9] + frame[10:-5], digest)


def test_the_makers_example_of_codec_16():
    first, second = teltonika.unframe(MAKERS_16_EXAMPLE)
    assert teltonika.read(first) == Record(1_562_760_414_000, 0, 0, 0, 0, 0, 0, 0, {1: 0, 3: 0, 11: 39, 66: 22074})
    assert teltonika.read(second) == Record(1_562_760_415_000, 0, 0, 0, 0, 0, 0, 0, {1: 0, 3: 0, 11: 38, 66: 22074})
    assert teltonika.decode(first).extras == Extras(supply_mv=22074, satellites=0, known_lines=0b1010)


def test_the_makers_datagram_of_codec_16():
    """The header follows the maker's table of fields, but for its length, which is wrong there (015B)."""
    datagram = bytes.fromhex(
        "0048 CAFE 01 07 000F 333532303934303835323331353932 10 01 0000015117E40FE8 00 000000000000000000000000000000"
        "00EF 05 05 04 000100 000300 00B400 00EF00 01 0042111A 00 00 01"
    )
    address, [record], answer = teltonika.read_datagram(datagram)
    assert (address.text, answer.hex()) == ("teltonika:352094085231592", "0005cafe010701")
    assert teltonika.read(record).values == {1: 0, 3: 0, 180: 0, 239: 0, 66: 4378}


@pytest.mark.parametrize(
    ("priority", "elements", "flags", "event"),
    [
        (0, "00EC 05 01 01 00EC01 00 00 00", SOS, None),  # the alarm
        (2, "018A 06 00 00 00 00 00", SOS, 394),  # panic priority, for an event with a two-byte id
        (0, "0000 07 01 00 01 00EC0001 00 00", 0, None),  # two bytes of acceleration under the alarm's id
        (2, "00EC 05 01 00 01 00EC0001 00 00", 0, 236),
    ],
)
def test_panic_in_codec_16(priority, elements, flags, event):
    data = b"\x10\1" + avl(priority=priority)[:24] + bytes.fromhex(elements) + b"\1"
    report = teltonika.decode(*teltonika.split(data))
    assert (report.flags, report.event) == (flags, event)


def test_a_record_in_the_south_and_west():
    report = decoded(place=(-33.9, -70.6), speed=63, io={239: 1, 2: 1, 3: 0}, wide={78: 0xAB01, 16: 123_456})
    assert (degrees(report.lat), degrees(report.lon), report.speed_kmh, report.azimuth) == (-33.9, -70.6, 63, 64)
    assert (report.inputs, report.height, report.flags) == (0b101, 6000, 0)
    assert report.extras == Extras(None, None, None, 9, 123_456, "000000000000AB01", 0b1101)
    assert decoded().inputs is None


@pytest.mark.parametrize(
    ("fields", "sos"), [({"priority": 2}, 1), ({"io": {236: 1}}, 1), ({"io": {236: 0}, "priority": 1}, 0)]
)
def test_panic(fields, sos):
    assert decoded(**fields).flags == SOS * sos


def test_a_stream_is_framed_alike_whole_and_bytewise():
    stream = GREETING + b"\xff" + MAKERS_EXAMPLE + b"\xff\xff" + MAKERS_EXAMPLE + b"\0\0"
    expected = (f"teltonika:{IMEI}", [MAKERS_EXAMPLE] * 2)
    assert frames(stream) == frames(*(bytes([byte]) for byte in stream)) == expected


@pytest.mark.parametrize(
    ("stream", "reason"),
    [(b"GET / HTTP/1.1", "bad id"), (b"\0\x0f" + b"x" * 15, "bad id"), (GREETING + bytes(6) + b"\5\1", "too long")],
)
def test_a_stream_that_is_beyond_help(stream, reason):
    with pytest.raises(Refused, match=reason):
        frames(stream)


def test_a_command_gets_no_count_and_a_spoilt_packet_is_refused():
    assert teltonika.unframe(teltonika.build_frame(b"\x0c\x01\x06\0\0\0\0\x01")) is None
    with pytest.raises(Refused, match="CRC"):
        teltonika.unframe(MAKERS_EXAMPLE[:-1] + b"\0")
    with pytest.raises(Refused, match="unsupported codec: 07"):
        teltonika.split(b"\x07\0\0")


def test_a_datagram_and_its_answer():
    rest = b"\xca\xfe\x01\x05" + GREETING + avl_data(avl(at=2e9), avl(at=1e9))
    address, records, answer = teltonika.read_datagram(len(rest).to_bytes(2) + rest)
    assert (address.text, answer.hex()) == (f"teltonika:{IMEI}", "0005cafe010502")
    assert [teltonika.decode(record).gmt for record in records] == [10**9, 2 * 10**9]


def test_8e_values_of_any_length_are_passed_over():
    record = avl()[:24] + bytes.fromhex("0000 0002 0001 00EF01 0000 0000 0000 0001 0101 0003 AABBCC")
    assert teltonika.read(*teltonika.split(b"\x8e\1" + record + b"\1")).values == {239: 1}


def generated(dice, codec):
    ids = dice.sample(range(1, 256 if codec == CODEC_8 else 2000), dice.randrange(8))
    values = {number: dice.randrange(2 ** dice.choice([1, 8, 16, 31, 52])) for number in ids}
    place = (dice.randrange(-1_800_000_000, 1_800_000_000), dice.randrange(-900_000_000, 900_000_000))
    motion = (dice.randrange(3000), dice.randrange(360), dice.randrange(20), dice.randrange(200))
    return Record(dice.randrange(10**12, 2 * 10**12), dice.randrange(3), *place, *motion, values)


def test_the_independent_decoder_reads_generated_packets_alike():
    if not (ROOT / "node_modules/complete-teltonika-parser").exists():
        pytest.skip("needs npm ci")
    dice = random.Random(8)
    packets = [
        teltonika.build_frame(
            teltonika.encode(codec, sorted(generated(dice, codec) for _ in range(dice.randint(1, 9))))
        )
        for codec in [CODEC_8, CODEC_8E] * 150
    ]
    script = """const { ProtocolParser } = require("complete-teltonika-parser");
        const lines = require("fs").readFileSync(0, "utf8").split(" ");
        const text = (_, value) => (typeof value === "bigint" ? String(value) : value);
        console.log(JSON.stringify(lines.map((line) => new ProtocolParser(line).Content.AVL_Datas), text));"""
    node = [program("node", "nodejs"), "--input-type=commonjs", "-e", script]
    text = " ".join(packet.hex() for packet in packets)
    theirs = json.loads(subprocess.run(node, input=text, cwd=ROOT, capture_output=True, text=True, check=True).stdout)
    for packet, records in zip(packets, theirs, strict=True):
        for own, other in zip(map(teltonika.read, teltonika.unframe(packet)), records, strict=True):
            gps = other["GPSelement"]
            assert (own.lon / 1e7, own.lat / 1e7) == pytest.approx((gps["Longitude"], gps["Latitude"]), abs=1e-9)
            assert own[4:8] == (gps["Altitude"], gps["Angle"], gps["Satellites"], gps["Speed"])
            assert round(datetime.fromisoformat(other["Timestamp"]).timestamp() * 1000) == own.time_ms
            values = {int(number): int(value) for number, value in other["IOelement"]["Elements"].items()}
            assert (own.priority, own.values) == (other["Priority"], values)


@given(st.randoms(), st.sampled_from(CODECS))
@settings(max_examples=50)
def test_a_record_comes_back_as_it_was_encoded(dice, codec):
    record = generated(dice, codec)
    datagram = teltonika.build_datagram(IMEI, 7, teltonika.encode(codec, [record]))
    assert list(map(teltonika.read, teltonika.read_datagram(datagram)[1])) == [record]


def test_fuzz():
    dice, taken = random.Random(1), 0
    for _ in range(7_500):
        codec = dice.choice(CODECS)
        data = mutated(dice, teltonika.encode(codec, [generated(dice, codec), generated(dice, codec)]))
        with suppress(Refused):
            frames(mutated(dice, GREETING + avl_frame(avl(at=0))))
        with suppress(Refused):
            teltonika.read_datagram(mutated(dice, teltonika.build_datagram(IMEI, 1, data)))
        with suppress(Refused):
            taken += sum(is_storable(teltonika.decode(record)) for record in teltonika.split(data))
    assert taken > 1_500

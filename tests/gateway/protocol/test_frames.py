from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.protocol import marsa, mas
from gateway.protocol.marsa import Frame, Framer
from gateway.protocol.refusal import Refused

PAYLOAD = bytes.fromhex("064A 11BA 20A0 05BF F5E0 009A 3F00 1876")
FIRST = bytes.fromhex("C016 0900 690F 8011") + PAYLOAD + bytes.fromhex("C0EB")
LOST, LOST_AGAIN = bytes.fromhex("D007 0900 690F 8011 0500 3519"), bytes.fromhex("D807 0900 690F 8011 0500 3D19")


@pytest.mark.parametrize("head", ["0000 0900", "0000 8982", "3F01 0AFF", "8000 8A00"])
def test_mas_relies_only_on_the_packet_type_and_address(head):
    assert mas.parse(bytes.fromhex(f"{head} 690F 8011") + PAYLOAD) == (0x690F8011, PAYLOAD)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("0000 0900 690F", "short frame"),
        ("D200 0900 690F 8011 05", "modem-to-modem"),
        ("0000 1000 690F 8011 05", "network upkeep"),
        ("0000 0900 690F 8011" + "08" * 2041, "too long"),
    ],
    ids=lambda value: value[:20],
)
def test_mas_refusals(text, reason):
    with pytest.raises(Refused, match=reason):
        mas.parse(bytes.fromhex(text))


@given(st.binary(max_size=40))
def test_mas_takes_any_bytes(frame):
    with suppress(Refused):
        assert frame.endswith(mas.parse(frame)[1])


def test_marsa_frames_and_answers_match_the_examples():
    frames = Framer().feed(FIRST + LOST + LOST_AGAIN)
    assert [(frame.packet()[1], frame.answer.hex()) for frame in frames] == [(PAYLOAD, "8106"), *[(b"\5", "9106")] * 2]
    assert [marsa.build(0x690F8011, b"\5", 1, repeat=again).raw for again in (False, True)] == [LOST, LOST_AGAIN]


def test_the_documented_frame_is_from_a_host():
    [frame] = Framer().feed(bytes.fromhex("C008 8985 690F 1244 AAAA 986C"))
    with pytest.raises(Refused, match="sent by a host"):
        frame.packet()
    assert Framer().feed(bytes.fromhex("C008 8905 690F 1244 AAAA 98EC"))[0].packet() == (0x690F1244, b"\xaa\xaa")


def test_a_repeat_is_new_if_its_first_try_never_came():
    assert Frame(LOST_AGAIN).repeats(Frame(LOST))
    assert Frame(LOST_AGAIN).repeats(Frame(LOST_AGAIN))
    assert not Frame(LOST_AGAIN).repeats(marsa.build(0x690F8011, PAYLOAD, 1))
    assert not Frame(LOST).repeats(Frame(LOST))


def test_noise_that_looks_like_a_long_frame_does_not_hold_up_the_next():
    assert Framer().feed(b"\xc3\xff\0" + FIRST) == [b"\xc3\xff\0", Frame(FIRST)]


@given(st.binary(max_size=50), st.binary(max_size=50), st.integers(1, 40))
def test_frames_are_found_however_they_are_split_and_whatever_surrounds_them(before, between, size):
    stream, framer = before + FIRST + between + LOST, Framer()
    found = [item for start in range(0, len(stream), size) for item in framer.feed(stream[start : start + size])]
    found += framer.silence()
    assert [item.raw for item in found if isinstance(item, Frame)] == [FIRST, LOST]
    assert b"".join(getattr(item, "raw", item) for item in found) == stream

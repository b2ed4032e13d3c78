"""The link layer by itself, with frames made by hand."""

import struct

import pytest

from bessd.config.scada import Iec104ServerSettings
from bessd.scada.iec104.link import LinkError, LinkLayer, LinkTimeout, OutgoingAsdu
from tests.scada.frames import STARTDT, STARTDT_CON, STOPDT, STOPDT_CON, TESTFR, TESTFR_CON


def data(sent, received, asdu=b"x"):
    return struct.pack("<BBHH", 0x68, 4 + len(asdu), 2 * sent, 2 * received) + asdu


def acknowledgement(received):
    return struct.pack("<BBHH", 0x68, 4, 1, 2 * received)


def started(**settings):
    link = LinkLayer(Iec104ServerSettings(**settings), 0)
    link.receive(STARTDT, 0)
    assert link.due(0) == STARTDT_CON
    return link


def test_no_more_than_k_frames_are_unacknowledged():
    link, acknowledged = started(k=3), []
    for number in range(5):
        link.send(OutgoingAsdu(b"x", lambda number=number: acknowledged.append(number)))
    assert link.due(0) == data(0, 0) + data(1, 0) + data(2, 0) and link.due(1) == b""
    link.receive(acknowledgement(1), 1)
    assert (link.due(1), acknowledged) == (data(3, 0), [0])
    link.receive(data(0, 4), 2)
    assert (link.due(2), acknowledged) == (data(4, 1), [0, 1, 2, 3])


def test_frames_are_acknowledged_after_w_of_them_or_after_t2():
    link = started(w=2, t2_s=4)
    assert link.receive(data(0, 0, b"a"), 1) == b"a" and link.due(1) == b""
    link.receive(data(1, 0), 2)
    assert link.due(2) == acknowledgement(2)
    link.receive(data(2, 0), 3)
    assert (link.due(6.9), link.due(7), link.due(12)) == (b"", acknowledgement(3), b"")


@pytest.mark.parametrize(
    ("given", "w", "t2_s"), [({}, 8, 10), ({"k": 6, "t1_s": 3}, 4, 2), ({"k": 1}, 1, 10)]
)
def test_w_and_t2_follow_a_smaller_k_and_t1(given, w, t2_s):
    settings = Iec104ServerSettings(**given)
    assert (settings.acknowledge_every, settings.acknowledge_within_s) == (w, t2_s)


def test_only_a_silent_link_is_tested_and_t1_ends_one_that_does_not_answer():
    link = started(t3_s=5, t1_s=2)
    link.receive(acknowledgement(0), 4)
    assert (link.due(8.9), link.due(9), link.due(10)) == (b"", TESTFR, b"")
    link.receive(TESTFR_CON, 10)
    assert (link.due(14.9), link.due(15), link.due(16.9)) == (b"", TESTFR, b"")
    with pytest.raises(LinkTimeout):
        link.due(17)


def test_t1_counts_from_the_oldest_frame_that_is_unacknowledged():
    link = started(t1_s=2)
    for now_s in (0, 1):
        link.send(OutgoingAsdu(b"x"))
        link.due(now_s)
    link.receive(acknowledgement(1), 1.9)
    assert link.due(2.9) == b""
    with pytest.raises(LinkTimeout):
        link.due(3)


def test_a_stop_is_confirmed_only_when_both_sides_have_acknowledged_all():
    link = started(k=1)
    link.send(OutgoingAsdu(b"x")), link.send(OutgoingAsdu(b"never sent"))
    link.due(0)
    link.receive(data(0, 0), 0), link.receive(STOPDT, 0)
    assert not link.started and link.due(0) == acknowledgement(1) and link.due(1) == b""
    link.receive(acknowledgement(1), 1)
    link.send(OutgoingAsdu(b"never sent"))
    assert link.due(1) == STOPDT_CON
    link.receive(TESTFR, 2), link.receive(STARTDT, 2)
    link.send(OutgoingAsdu(b"x"))
    assert link.due(2) == TESTFR_CON + STARTDT_CON + data(1, 1)


def test_the_numbers_wrap_round():
    link = started()
    for number in range(2**15 + 2):
        link.receive(data(number % 2**15, number % 2**15), 0)
        link.send(OutgoingAsdu(b"x"))
        sent = link.due(0)
    assert sent == data(1, 2)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([data(1, 0)], "frame 1 where 0 was next"),
        ([acknowledgement(1)], "not sent"),
        ([STOPDT, data(0, 0)], "no STARTDT"),
        ([bytes([0x68, 4, 0x0F, 0, 0, 0])], "malformed"),
        ([bytes([0x68, 5, 0x43, 0, 0, 0, 0])], "malformed"),
        ([data(0, 0, bytes(251))], "malformed"),
    ],
)
def test_a_breach_of_the_protocol_ends_the_link(frames, cause):
    link = started()
    with pytest.raises(LinkError, match=cause):
        for frame in frames:
            link.receive(frame, 0)

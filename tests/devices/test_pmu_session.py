"""The client's decisions, frame by frame, with no sockets."""

import cmath
import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bessd.config.links import PmuSource
from bessd.devices.pmu.c37118.config import Channel, Config, Format, PmuStation
from bessd.devices.pmu.c37118.data import DataCodec, Sample
from bessd.devices.pmu.c37118.framing import Frame, FrameType, PmuCommand
from bessd.devices.pmu.session import PmuSession

ASK, ON = [PmuCommand.SEND_CONFIG_2], [PmuCommand.DATA_ON]
CHANGE = 0x0400
ROOT_3 = math.sqrt(3)


def station(*names, name="S", idcode=9, number_format=10, scale=100_000):
    """Channels whose names begin with I are currents."""
    phasors = tuple(Channel(each, int(each.startswith("I")), scale) for each in names)
    return PmuStation(name, idcode, Format(number_format), 50, phasors)


def phases(*magnitudes_v):
    return [cmath.rect(v, 0.3 - n * math.tau / 3) for n, v in enumerate(magnitudes_v)]


class Peer:
    """Plays the PMU to a session. Each data frame takes 20 ms."""

    def __init__(self, *stations, **settings):
        self.session = PmuSession(PmuSource(kind="pmu", host="127.0.0.1", **settings), 50)
        self.now_s = 0.0
        assert self.session.begin(0.0) == ASK
        self.answer = self.configure(*stations or [station("V")])

    def configure(self, *stations):
        self.config = Config(1000, 50, stations)
        return self.send(Frame(FrameType.CONFIG_2, 1, self.config.encode()))

    def data(self, *phasors, stat=0, frequency_hz=50.0, ms=None):
        self.now_s = round(self.now_s + 0.02, 2)
        samples = [Sample(stat, tuple(each), frequency_hz) for each in phasors or [[100]]]
        soc, fracsec = divmod(round(self.now_s * 1000) if ms is None else ms, 1000)
        return self.send(
            Frame(FrameType.DATA, 1, DataCodec(self.config).encode(samples), soc, fracsec)
        )

    def send(self, frame):
        return self.session.receive(frame.encode(), self.now_s)

    @property
    def phase_v(self):
        return round(self.session.reading.voltage_v / ROOT_3, 3)

    @property
    def took_the_last_frame(self):
        return self.session.reading is not None and self.session.reading.at_s == self.now_s


@pytest.mark.parametrize(
    ("names", "setting", "phasors", "phase_v"),
    [
        (["IA", "V", "IB"], (), [5, 100j, 5], 100),
        (["VA", "VB", "VC", "IA"], (), [*phases(100, 100, 70), 5], 90),
        (["VA", "VB", "VC"], (), phases(90, 0, 0), 30),  # two phases lost is not a reversal
        (["VA", "VB", "VC"], (), phases(0, 0, 0), 0),
        (["V1", "Bus  2"], " bus 2", [100, 200], 200),
        (["VC", "VB", "VA", "V0"], ["va", "vb", "vc"], [*phases(80, 80, 80)[::-1], 1], 80),
    ],
)
def test_the_voltage_comes_from_one_phasor_or_a_positive_sequence(names, setting, phasors, phase_v):
    peer = Peer(station(*names), phasors=setting)
    assert peer.answer == ON
    peer.data(phasors)
    assert peer.phase_v == phase_v


PAIR = station("VA", name="North", idcode=11), station("VB", name="South", idcode=12)


@pytest.mark.parametrize("settings", [{"station": " SOUTH "}, {"station": 12}, {"phasors": "VB"}])
def test_a_station_is_found_by_name_by_id_code_or_by_its_phasors(settings):
    peer = Peer(*PAIR, **settings)
    peer.data([100], [200])
    assert peer.phase_v == 200
    assert peer.session.description == 'station "South" (id 12), 50 frames/s, phasor "VB"'


@pytest.mark.parametrize(
    ("stations", "settings", "words"),
    [
        (PAIR, {}, 'set `station` to choose one; the stations on offer are "North" (id 11), "So'),
        (PAIR, {"station": "East"}, 'no station matches "East"; the stations on offer are "North"'),
        (PAIR * 2, {"station": "north"}, 'several stations match "north"'),
        (PAIR * 25, {}, "(id 12) and 10 more"),
        ([station("V1", "V2", "I1")], {}, 'in order; station "S" (id 9) offers "V1", "V2"'),
        ([station("V1", "I1")], {"phasors": "I1"}, 'no voltage phasor is named "I1"'),
        ([station("V", "v")], {"phasors": "V"}, 'several voltage phasors are named "V"'),
        ([station("A", "B", "C")], {"phasors": ["A", "a", "C"]}, 'names "a" twice'),
        ([station("I1", name="a\nb")], {}, r'station "a\nb" (id 9) has no voltage phasor'),
        ([replace(station("V"), nominal_frequency_hz=60)], {}, "60 Hz, but the site is 50 Hz"),
    ],
)
def test_settings_that_do_not_single_out_a_voltage_get_a_message(stations, settings, words):
    peer = Peer(*stations, **settings)
    assert peer.answer == []
    assert words in peer.session.problem


def test_a_stream_with_another_idcode_is_named_and_not_used():
    peer = Peer(idcode=2)
    peer.data()
    peer.session.end()
    assert (peer.session.reading, peer.session.problem) == (None, "the PMU's idcode is 1, not 2")


@pytest.mark.parametrize(
    ("stat", "valid"), [(0x2000, True), (0x0800, True), (0x4000, False), (0x8000, False)]
)
def test_only_the_bad_data_bits_make_a_reading_invalid(stat, valid):
    peer = Peer()
    peer.data(stat=stat)
    assert peer.session.reading.valid is valid


@pytest.mark.parametrize(("voltage_v", "frequency_hz"), [(math.nan, 50), (100, math.nan)])
def test_a_missing_value_makes_a_reading_invalid(voltage_v, frequency_hz):
    peer = Peer()
    peer.data([voltage_v], frequency_hz=frequency_hz)
    assert not peer.session.reading.valid


def test_frames_of_other_kinds_are_skipped():
    peer = Peer()
    for kind in 1, 2, 4, 5:
        assert peer.send(Frame(kind, 1, b"anything", version=2)) == []
    peer.data()
    assert peer.took_the_last_frame


def counts(scale):
    return station("V", number_format=0, scale=scale)


@pytest.mark.parametrize(("before", "after"), [(0, CHANGE), (CHANGE, 0)], ids=["2005", "2011"])
def test_new_data_is_never_read_with_the_old_scale(before, after):
    peer = Peer(counts(100_000))
    for _ in range(50):
        if peer.data(stat=before):
            peer.configure(counts(100_000))
    assert peer.took_the_last_frame

    peer.config = Config(1000, 50, (counts(10_000),))  # the same size, a tenth of the scale
    assert peer.data(stat=after) == ASK
    assert peer.data(stat=after) == []
    assert (peer.took_the_last_frame, peer.phase_v) == (False, 100)
    assert peer.configure(counts(10_000)) == []
    peer.data(stat=after)
    assert (peer.took_the_last_frame, peer.phase_v) == (True, 100)


def test_a_change_flag_held_for_a_minute_costs_one_frame_and_few_requests():
    peer = Peer()
    peer.now_s, requests, lost = 1.0, 0, 0
    for _ in range(3000):
        if peer.data(stat=CHANGE):
            requests += 1
            peer.configure(station("V"))
        lost += not peer.took_the_last_frame
    assert (lost, requests) == (1, 12)  # at 0, 5, ... 55 s


def test_a_pmu_that_cannot_answer_while_streaming_serves_again_after_one_reconnection():
    peer = Peer()
    peer.data(stat=CHANGE)
    peer.session.end()
    peer.session.begin(peer.now_s)
    assert peer.configure(station("V")) == ON
    peer.data(stat=CHANGE)
    assert peer.took_the_last_frame


def test_an_unsolicited_configuration_applies_to_the_next_frame():
    peer = Peer(counts(100_000))
    peer.data()
    peer.configure(counts(10_000))
    peer.data()
    assert (peer.took_the_last_frame, peer.phase_v) == (True, 100)


def test_a_changed_frame_size_is_asked_about_until_there_is_an_answer():
    peer = Peer(counts(100_000))
    peer.now_s, peer.config = 1.0, Config(1000, 50, (station("V"),))
    assert sum(peer.data() == ASK for _ in range(25)) == 3  # at 0, 0.2 and 0.4 s
    assert peer.session.reading is None
    peer.configure(station("V"))
    peer.data()
    assert peer.phase_v == 100


def test_late_and_repeated_datagrams_never_replace_a_newer_frame():
    peer = Peer(transport="udp")
    taken = []
    for ms in 1000, 1080, 1020, 1040, 1060, 1080, 1100, 1000:
        peer.data(ms=ms)
        taken += [ms] * peer.took_the_last_frame
    peer.now_s += 0.5
    peer.data(ms=980)
    assert taken == [1000, 1080, 1100]
    assert peer.session.reading.timestamp_s == 1.1


def test_a_clock_that_steps_back_is_followed_within_a_quarter_second():
    peer = Peer(transport="udp")
    peer.data(ms=3_600_000)
    for _ in range(12):
        peer.data()
    assert peer.took_the_last_frame
    assert peer.session.reading.timestamp_s == 0.26


@given(
    st.sampled_from(range(16)),
    st.lists(
        st.tuples(st.sampled_from(FrameType), st.binary(min_size=34, max_size=34)), max_size=8
    ),
)
def test_nonsense_with_good_checksums_never_raises_or_passes_as_a_number(number_format, frames):
    three = station("VA", "VB", "VC", number_format=number_format)
    peer = Peer(three)
    size = 2 + (24 if number_format & 2 else 12) + (8 if number_format & 8 else 4)
    for kind, body in frames:
        peer.send(Frame(kind, 1, body[:size]))
        if (reading := peer.session.reading) and reading.valid:
            assert math.isfinite(reading.frequency_hz + reading.voltage_v)
    peer.configure(three)
    peer.data(phases(100, 100, 100))  # may clear a change flag that the nonsense had set
    peer.configure(three)
    peer.data(phases(100, 100, 100))
    assert peer.phase_v == pytest.approx(100, abs=1)

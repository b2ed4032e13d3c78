import cmath
import csv
import math
import random
import struct
import tracemalloc
from binascii import crc_hqx
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bessd.devices.pmu.c37118 import framing
from bessd.devices.pmu.c37118.config import Channel, Config, Format, PmuStation
from bessd.devices.pmu.c37118.data import DataCodec, Sample
from bessd.devices.pmu.c37118.framing import Frame, FrameError, FrameType, PmuCommand, Splitter
from tests.support import real_data


def split(pieces):
    splitter = Splitter()
    return [frame for piece in pieces for frame in splitter.feed(piece)]


def whole(data):
    return [data]


def byte_by_byte(data):
    return (data[i : i + 1] for i in range(len(data)))


def random_pieces(data, seed=1):
    cuts = random.Random(seed).choices(range(len(data) + 1), k=1 + len(data) // 200)
    return (data[a:b] for a, b in pairwise([0, *sorted(cuts), len(data)]))


@pytest.mark.parametrize("cut", [whole, byte_by_byte, random_pieces])
@pytest.mark.parametrize("name", ["one-station", "four-stations"])
@pytest.mark.slow
def test_real_captures_decode_to_their_known_values(name, cut):
    decoded = []
    for frame in split(cut(real_data(f"pmu/{name}.bin").read_bytes())):
        if frame.kind == FrameType.CONFIG_2:
            config = Config.decode(frame.body)
            codec = DataCodec(config)
        else:
            decoded += [
                (frame, s, codec.decode(frame.body, i)) for i, s in enumerate(config.stations)
            ]

    with real_data(f"pmu/{name}.expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row, (frame, station, sample) in zip(rows, decoded, strict=True):
        assert (frame.idcode, frame.soc) == (int(row["idcode"]), int(row["soc"]))
        assert frame.fracsec & 0xFFFFFF == int(row["fracsec_raw"])
        assert (station.name, sample.stat) == (row["station"], int(row["stat"], 16))
        assert abs(sample.frequency_hz - float(row["freq_hz"])) < 6e-4
        assert abs(sample.rocof_hz_s - float(row["rocof_hz_s"])) < 6e-4
        names = [value for key, value in row.items() if key.endswith("_name") and value]
        assert [channel.name for channel in station.phasors] == names
        for n, phasor in enumerate(sample.phasors, 1):
            assert abs(abs(phasor) - float(row[f"ph{n}_mag"])) < 6e-4
            assert abs(math.degrees(cmath.phase(phasor)) - float(row[f"ph{n}_angle_deg"])) < 6e-4


@pytest.mark.parametrize("name", ["one-station", "four-stations"])
def test_a_real_configuration_encodes_back_to_the_same_bytes(name):
    data = real_data(f"pmu/{name}.bin").read_bytes()
    frame = split([data[:3000]])[0]
    assert data.startswith(frame._replace(body=Config.decode(frame.body).encode()).encode())


def config_of(number_format):
    """60 Hz, with one phasor at 2 V a count, one analog value and one status word."""
    phasors, analogs = (Channel("V", scale=200_000),), (Channel("A"),)
    return Config(
        1000, 30, (PmuStation("S", 7, number_format, 60, phasors, analogs, ("D",) * 16, (1,)),)
    )


PHASORS = {
    Format(0): ("012c fe70", 600 - 800j),  # 300 and -400 counts
    Format.POLAR: ("9c40 d8f0", cmath.rect(80_000, -1)),  # 40000 counts, unsigned; -10000e-4 rad
    Format.FLOAT_PHASORS: ("40400000 c0800000", 3 - 4j),  # floats ignore the scale
    Format.FLOAT_PHASORS | Format.POLAR: ("42c80000 3f000000", cmath.rect(100, 0.5)),
}
FREQUENCIES = {  # 59.75 Hz, rising at 1.5 Hz/s
    Format(0): "ff06 0096",  # -250 mHz from nominal; 150e-2 Hz/s
    Format.FLOAT_FREQUENCY: "426f0000 3fc00000",
}
ANALOGS = {Format(0): "fffe", Format.FLOAT_ANALOGS: "c0000000"}  # -2


@pytest.mark.parametrize("analog", ANALOGS)
@pytest.mark.parametrize("frequency", FREQUENCIES)
@pytest.mark.parametrize("phasor", PHASORS)
def test_every_number_format_matches_bytes_worked_out_by_hand(phasor, frequency, analog):
    text, value = PHASORS[phasor]
    body = bytes.fromhex(f"0800 {text} {FREQUENCIES[frequency]} {ANALOGS[analog]} beef")
    sample = Sample(0x0800, (value,), 59.75, 1.5, (-2,), (0xBEEF,))
    codec = DataCodec(config_of(phasor | frequency | analog))
    assert codec.decode(body, 0) == sample._replace(phasors=(pytest.approx(value),))
    assert codec.encode([sample]) == body


@pytest.mark.parametrize(
    ("number_format", "text"),
    [
        (0, "8000 8000 8000 8000 0000"),
        (1, "0000 8000 8000 8000 0000"),
        (15, "7fc00000 7fc00000 7fc00000 7fc00000 00000000"),
        (15, "3f800000 7f800000 7fc00000 7fc00000 00000000"),  # an infinite angle
    ],
)
def test_missing_values_are_never_measurements(number_format, text):
    codec = DataCodec(config_of(Format(number_format)))
    sample = codec.decode(bytes.fromhex(f"0000 {text} 0000"), 0)
    for missing in sample, codec.decode(codec.encode([sample]), 0):
        assert cmath.isnan(missing.phasors[0])
        assert math.isnan(missing.frequency_hz)


def test_integers_saturate_rather_than_wrap():
    body = DataCodec(config_of(Format(0))).encode([Sample(0, (1e9 - 1e9j,), 0.0, 0.0, (0,), (0,))])
    assert body[2:8].hex(" ", 2) == "7fff 8001 8001"


def test_a_command_matches_the_example_in_the_standard():
    example = bytes.fromhex("aa41 0012 1e36 44856030 0f0bbfd0 0002 ce00")
    (frame,) = split([example])
    assert (frame.idcode, PmuCommand.decode(frame)) == (7734, PmuCommand.DATA_ON)
    assert frame.timestamp_s(1_000_000) == 1149591600.77  # without the time quality byte
    assert frame.encode() == example
    assert PmuCommand.DATA_ON.encode(7734)[14:16] == example[14:16]


@pytest.mark.parametrize(("rate", "period_s"), [(50, 0.02), (-5, 5.0), (0, 1.0)])
def test_a_negative_rate_is_seconds_per_frame(rate, period_s):
    assert Config.decode(Config(1, rate, ()).encode()).period_s == period_s


@given(st.data())
def test_a_damaged_configuration_is_refused_or_usable(data):
    body = bytearray(config_of(Format(0)).encode())
    for at in data.draw(st.lists(st.integers(0, 33), max_size=4)):  # the counts lie here
        body[at] = data.draw(st.integers(0, 255))
    try:
        config = Config.decode(bytes(body))
    except FrameError:
        return
    assert len(config.encode()) == len(body)
    assert config.time_base > 0


def test_a_configuration_of_any_other_length_is_refused():
    body = config_of(Format(0)).encode()
    for wrong in [body + b"\0", *(body[:n] for n in range(len(body)))]:
        with pytest.raises(FrameError):
            Config.decode(wrong)


frames = st.builds(
    Frame,
    kind=st.integers(0, 5),
    idcode=st.integers(0, 65535),
    body=st.binary(max_size=80) | st.just(b"\xaa\x01\xff\xff" * 20),
    soc=st.integers(0, 2**32 - 1),
    fracsec=st.integers(0, 2**32 - 1),
    version=st.sampled_from([1, 2]),
)


@st.composite
def damaged(draw):
    data = draw(frames).encode()
    at = draw(st.integers(0, len(data) - 2))
    size = draw(st.integers(0, 65535).filter(lambda size: size != len(data)))
    flipped = data[:at] + bytes([data[at] ^ 1 << draw(st.integers(0, 7))]) + data[at + 1 :]
    resized = data[:2] + struct.pack(">H", size) + data[4:]
    return draw(st.sampled_from([data[:at], flipped, resized, draw(st.binary(max_size=200))]))


@given(st.lists(st.tuples(st.lists(damaged(), max_size=3), frames), max_size=4))
def test_the_first_good_frame_after_damage_comes_out_at_once(stream):
    splitter, everything = Splitter(), b""
    for damage, frame in stream:
        assert splitter.feed(b"".join(damage)) == []
        assert splitter.feed(frame.encode()) == [frame]
        everything += b"".join(damage) + frame.encode()
    for cut in whole, byte_by_byte, random_pieces:
        assert split(cut(everything)) == [frame for _, frame in stream]


def test_the_largest_frame_gets_through_in_pieces():
    frame = Frame(FrameType.DATA, 1, random.Random(0).randbytes(65535 - 16))
    assert split(random_pieces(frame.encode())) == [frame]


@pytest.mark.parametrize("pattern", ["aa01ffff", "aa011000", "aa010010", "aa", "00"])
def test_endless_false_starts_cost_bounded_memory_and_work(pattern, monkeypatch):
    good = Frame(FrameType.DATA, 1, b"good")
    tail = good.encode() * 2
    summed = [0]

    def counting_crc(data, start):
        summed[0] += len(data)
        return crc_hqx(data, start)

    monkeypatch.setattr(framing, "crc_hqx", counting_crc)
    splitter, piece = Splitter(), bytes.fromhex(pattern).ljust(16, b"\xaa") * 256
    tracemalloc.start()
    try:
        for _ in range(100):
            assert splitter.feed(piece) == []
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 300_000  # of 409 600 fed: the largest frame, and copies while it is checked
    assert summed[0] <= 8 * 100 * len(piece)
    assert splitter.feed(tail)[-1] == good

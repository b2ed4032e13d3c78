"""What the simulated PMU sends."""

import asyncio
import contextlib
import math
import re
import subprocess

import pytest

from bessd.devices.pmu.c37118.framing import FrameType, PmuCommand, Splitter
from tests.devices.test_pmu import FORMATS, HOST, PORT, serving, source
from tests.support import on_fake_clock, program


async def record(*steps):
    """What the server sends, for each (command, seconds to wait) in turn."""
    reader, writer = await asyncio.open_connection(HOST, PORT)
    for command, seconds in steps:
        writer.write(command.encode(1))
        await asyncio.sleep(seconds)
    writer.write_eof()
    with contextlib.closing(writer):
        return await reader.read()


def test_the_server_sends_only_what_it_is_told_to():
    async def scenario():
        async with serving(source()):
            steps = (
                (PmuCommand.SEND_CONFIG_2, 1.01),
                (PmuCommand.DATA_ON, 1),
                (PmuCommand.DATA_OFF, 1),
            )
            return await record(*steps)

    kinds = [frame.kind for frame in Splitter().feed(on_fake_clock(scenario()))]
    assert kinds == [FrameType.CONFIG_2] + [FrameType.DATA] * 50


def test_the_server_keeps_little_for_a_client_that_does_not_read():
    async def scenario():
        async with serving(source(station="A"), rate_fps=200):
            return await record((PmuCommand.DATA_ON, 30))

    # 6000 frames of 118 bytes fall due. The reader buffers 128 kB and may overshoot by a read of
    # 64 kB; the socket and the server hold 64 kB each.
    assert 64_000 < len(on_fake_clock(scenario())) < 5 * 65536 + 118


@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_tshark_reads_the_simulator_in_every_format(nominal_hz, tmp_path):
    grid = nominal_hz - 0.125, 21_000.0

    async def scenario(number_format):
        settings = source(station="Bay 4")
        async with serving(settings, nominal_hz, lambda: grid, number_format=number_format):
            return await record((PmuCommand.SEND_CONFIG_2, 0), (PmuCommand.DATA_ON, 0.03))

    packets = [command.encode(1) for command in PmuCommand]
    for number_format in FORMATS:
        data = on_fake_clock(scenario(number_format))
        size = int.from_bytes(data[2:4])
        packets += data[:size], data[size:]
    dump, capture = "".join(f"0000 {p.hex(' ')}\n" for p in packets), tmp_path / "pmu.pcap"
    wrap = [program("text2pcap"), "-q", "-T", "4712,50000", "-", capture]
    subprocess.run(wrap, input=dump, text=True, check=True, capture_output=True)
    show = [program("tshark"), "-n", "-r", capture, "-O", "synphasor"]
    text = subprocess.run(show, text=True, check=True, capture_output=True).stdout

    assert text.count("[Checksum Status: Good]") == len(packets) and "Malformed" not in text
    commands = re.findall(r"Command: (.*) \(", text)
    assert commands == ["data transmission off", "data transmission on", "send CFG-2 frame"]
    blocks = re.findall(r'Station: "Bay 4 *"(.*?)Station: ', text, re.DOTALL)
    assert len(blocks) == len(FORMATS)
    for block in blocks:
        frequency = re.search(r"[Aa]ctual frequency(?: value)?: ([\d.]+)", block)
        assert float(frequency[1]) == grid[0]
        phasors = re.findall(r'"V[ABC] *", +([\d.]+)V ∠ *(-?[\d.]+)°', block)
        assert [float(v) for v, _ in phasors] == pytest.approx([21_000 / math.sqrt(3)] * 3, abs=1)
        # After 20 ms at 0.125 Hz below nominal, phase A has fallen 0.9 degrees behind.
        assert [float(deg) for _, deg in phasors] == pytest.approx([-0.9, -120.9, 119.1], abs=0.01)

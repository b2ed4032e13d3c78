"""The client and the simulated PMU, over connections."""

import asyncio
import contextlib
import math
import socket
from itertools import pairwise

import pytest

from bessd.config.links import PmuSource
from bessd.devices.pmu.c37118.config import Format
from bessd.devices.pmu.c37118.framing import PmuCommand, Splitter
from bessd.devices.pmu.client import Pmu
from bessd_sim.servers.pmu import PmuServer
from tests.support import on_fake_clock, real_data

HOST, PORT = "127.0.0.1", 4712
GRID = 49.875, 21_000.0
FORMATS = [Format(n) for n in (0, 1, 2, 3, 8, 9, 10, 11)]  # the simulator has no analog values


def source(**settings):
    return PmuSource(kind="pmu", host=HOST, **settings)


def shorten_waits(monkeypatch):
    """For the tests on the real clock."""
    for name in ("RETRY_S", "LOOK_EVERY_S"):
        monkeypatch.setattr(f"bessd.devices.pmu.client.{name}", 0.05)


def now_s():
    return asyncio.get_running_loop().time()


@contextlib.asynccontextmanager
async def client(settings, nominal_hz=50):
    pmu = Pmu(settings, nominal_hz)
    task = asyncio.create_task(pmu.run())
    try:
        yield pmu
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@contextlib.asynccontextmanager
async def serving(settings, nominal_hz=50, measure=lambda: GRID, **options):
    server = PmuServer(settings, nominal_hz, measure, **options)
    await server.start()
    try:
        yield server
    finally:
        await server.stop()


@contextlib.asynccontextmanager
async def streaming(settings=None, **options):
    settings = settings or source()
    async with serving(settings, **options) as server, client(settings) as pmu:
        await until(lambda: pmu.reading)
        yield server, pmu


async def until(condition, within_s=30):
    deadline_s = now_s() + within_s
    while not condition():
        assert now_s() < deadline_s
        await asyncio.sleep(0.005)


async def watch(pmu, seconds):
    """Every reading, and every change of `problem`, in the coming seconds."""
    readings, problems = [pmu.reading], [pmu.problem]
    for _ in range(round(seconds / 0.01)):
        await asyncio.sleep(0.01)
        readings += [pmu.reading] * (pmu.reading is not readings[-1])
        problems += [pmu.problem] * (pmu.problem != problems[-1])
    return readings, problems


def is_right(reading):
    # An integer phasor here has steps of 0.74 V to neutral.
    return (
        reading.valid and reading.frequency_hz == GRID[0] and abs(reading.voltage_v - GRID[1]) < 2
    )


def longest_gap_s(readings):
    return max(b - a for a, b in pairwise([*(reading.at_s for reading in readings), now_s()]))


@pytest.mark.parametrize("number_format", FORMATS)
@pytest.mark.parametrize(
    "settings", [{}, {"station": "Bay 4", "phasors": "U1"}, {"station": 2, "phasors": list("RST")}]
)
def test_the_client_reads_what_the_server_measures(settings, number_format):
    async def scenario():
        async with streaming(source(**settings), number_format=number_format) as (_, pmu):
            readings, problems = await watch(pmu, 0.2)
            assert all(map(is_right, readings)) and problems == [None]
            steps_s = [b.timestamp_s - a.timestamp_s for a, b in pairwise(readings)]
            assert steps_s == pytest.approx([0.02] * 10, abs=1e-6)

    on_fake_clock(scenario())


@pytest.mark.parametrize(
    ("fault", "gap_s"), [("corrupt", 0.04), ("split", 0.04), ("reconfigured", 0.04)]
)
def test_data_keeps_flowing_through_a_rough_stream(fault, gap_s):
    async def scenario():
        async with streaming(number_format=Format(0)) as (server, pmu):
            await asyncio.sleep(1)
            for faults in {fault}, set():
                server.faults = faults
                readings, problems = await watch(pmu, 3)
                assert all(map(is_right, readings)) and problems == [None]
                assert longest_gap_s(readings) == pytest.approx(
                    gap_s if faults else 0.03, abs=0.011
                )

    on_fake_clock(scenario())


SYMPTOMS = {
    "silent": lambda pmu, before: pmu.reading is before and "stopped" in pmu.problem,
    "invalid": lambda pmu, before: not pmu.reading.valid,
    "frozen": lambda pmu, before: (
        pmu.reading.timestamp_s == before.timestamp_s and pmu.reading.at_s > before.at_s + 2
    ),
    "dead_station": lambda pmu, before: pmu.reading[1:4] == (pytest.approx(65.536), 0, True),
    "reversed_phases": lambda pmu, before: pmu.reading is before and "reversed" in pmu.problem,
}


@pytest.mark.parametrize("fault", SYMPTOMS)
def test_a_fault_shows_steadily_and_clears_by_itself(fault):
    async def scenario():
        async with streaming() as (server, pmu):
            server.faults.add(fault)
            before = pmu.reading
            await asyncio.sleep(2.5)
            _, problems = await watch(pmu, 5)
            assert SYMPTOMS[fault](pmu, before) and len(problems) == 1
            server.faults.clear()
            await asyncio.sleep(1.1)
            assert is_right(pmu.reading) and pmu.problem is None
            assert pmu.reading.timestamp_s > before.timestamp_s + 8.5

    on_fake_clock(scenario())


@pytest.mark.parametrize(("rate_fps", "dropped"), [(50, 1), (50, 30), (2, 1)])
def test_dropped_frames_leave_a_gap_and_nothing_else(rate_fps, dropped):
    async def scenario():
        async with streaming(rate_fps=rate_fps) as (server, pmu):
            server.drop_frames = dropped
            readings, problems = await watch(pmu, 3)
            assert longest_gap_s(readings) == pytest.approx((dropped + 1) / rate_fps, abs=1e-4)
            assert (problems, server.drop_frames) == ([None], 0)

    on_fake_clock(scenario())


def test_the_end_of_a_change_announcement_costs_one_frame():
    async def scenario():
        async with streaming(rate_fps=10) as (server, pmu):
            server.faults.add("reconfigured")
            await asyncio.sleep(59)
            readings, problems = await watch(pmu, 2)
            assert longest_gap_s(readings) == pytest.approx(0.2, abs=1e-4)
            assert all(map(is_right, readings)) and problems == [None]

    on_fake_clock(scenario())


def test_an_absent_pmu_is_waited_for_and_a_restarted_one_is_found_again():
    async def scenario():
        server = PmuServer(source(), 50, lambda: GRID)
        async with client(source()) as pmu:
            for _ in range(2):
                await asyncio.sleep(0.6)
                _, problems = await watch(pmu, 2)
                assert problems == ["cannot reach the PMU at 127.0.0.1:4712: connection refused"]
                await server.start()
                await until(lambda: pmu.problem is None, within_s=0.55)
                await server.stop()

    on_fake_clock(scenario())


def test_reconnection_is_at_once_and_then_twice_a_second():
    async def scenario():
        calls_s = []

        async def hang_up(reader, writer):
            calls_s.append(now_s())
            await asyncio.sleep(0.8 if len(calls_s) == 1 else 0)
            writer.close()

        async with await asyncio.start_server(hang_up, HOST, PORT), client(source()):
            await asyncio.sleep(2)
        assert calls_s == pytest.approx([0, 0.8, 1.3, 1.8], abs=1e-4)

    on_fake_clock(scenario())


@pytest.mark.parametrize(
    ("settings", "nominal_hz", "words"),
    [
        ({"idcode": 2}, 50, "is idcode 2 right?"),
        ({}, 60, "set for 50 Hz, but the site is 60 Hz"),
        ({"station": "East"}, 50, 'on offer are "bessd-sim" (id 1)'),
    ],
)
def test_a_wrong_setting_gets_one_steady_message(settings, nominal_hz, words):
    async def scenario():
        async with serving(source()), client(source(**settings), nominal_hz) as pmu:
            readings, (_, problem) = await watch(pmu, 5)
            assert readings == [None] and words in problem

    on_fake_clock(scenario())


def replay(name, **settings):
    """Run the client against the bytes of a real PMU."""
    data = real_data(f"pmu/{name}.bin").read_bytes()

    async def play(reader, writer):
        with contextlib.closing(writer):
            await reader.readexactly(18)
            for at in range(0, len(data), 1000):
                writer.write(data[at : at + 1000])
                await asyncio.sleep(0.01)
            await reader.read()

    async def scenario():
        async with await asyncio.start_server(play, HOST, PORT), client(source(**settings)) as pmu:
            readings, problems = await watch(pmu, min(len(data) / 100_000 + 0.1, 0.9))
            return readings[1:], problems[-1]

    return on_fake_clock(scenario())


@pytest.mark.parametrize(
    ("name", "settings", "phase_v"),
    [
        ("one-station", {"idcode": 241, "phasors": "V1LPM"}, 100_044),
        ("one-station", {"idcode": 241, "phasors": ["VALPM", "VBLPM", "VCLPM"]}, 100_044),
        ("four-stations", {"idcode": 60, "station": "PMU1"}, 100),
    ],
)
def test_the_client_reads_real_equipment(name, settings, phase_v):
    readings, problem = replay(name, **settings)
    assert len(readings) > 10 and problem is None
    for reading in readings:
        assert reading.valid and reading.frequency_hz == pytest.approx(50, abs=0.01)
        assert reading.voltage_v == pytest.approx(phase_v * math.sqrt(3), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("one-station", {"idcode": 241}, 'offers "V1LPM", "VALPM", "VBLPM", "VCLPM"'),
        ("one-station", {"idcode": 241, "phasors": ["VALPM", "VCLPM", "VBLPM"]}, "reversed"),
        ("four-stations", {"idcode": 60}, '"PMU1" (id 61), "PMU2" (id 62)'),
    ],
)
def test_real_equipment_with_unclear_settings_gets_a_message(name, settings, words):
    readings, problem = replay(name, **settings)
    assert readings == [] and words in problem


@pytest.mark.parametrize(
    ("transport", "kind"), [("tcp", socket.SOCK_STREAM), ("udp", socket.SOCK_DGRAM)]
)
def test_real_sockets_carry_data_through_a_change_and_a_restart(transport, kind, monkeypatch):
    shorten_waits(monkeypatch)

    async def scenario(settings):
        async with streaming(settings) as (server, pmu):

            async def flows():
                since_s = now_s() + 0.1
                await until(lambda: pmu.reading.at_s > since_s)
                return is_right(pmu.reading)

            with pytest.raises(OSError):
                await PmuServer(settings, 50, lambda: GRID).start()
            server.faults |= {"reconfigured", "corrupt", "split"}
            assert await flows()
            await server.stop()
            await until(lambda: "connection refused" in (pmu.problem or ""))
            await server.start()
            assert await flows()

    with socket.socket(type=kind) as probe:
        probe.bind((HOST, 0))
        port = probe.getsockname()[1]
    asyncio.run(scenario(source(transport=transport, port=port)))


def test_a_udp_client_turns_data_off_as_it_leaves():
    async def scenario(peer):
        async with client(source(transport="udp", port=peer.getsockname()[1])):
            return await asyncio.get_running_loop().sock_recv(peer, 99)

    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.bind((HOST, 0))
        peer.setblocking(False)
        first = asyncio.run(scenario(peer))
        peer.settimeout(10)
        frames = Splitter().feed(first + peer.recv(99))
    assert [*map(PmuCommand.decode, frames)] == [PmuCommand.SEND_CONFIG_2, PmuCommand.DATA_OFF]

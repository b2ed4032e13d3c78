"""PMUs that are slow, late or unusual, but found in the field."""

import asyncio
import socket

import pytest
from pytest import approx
from structlog.testing import capture_logs

from bessd.devices.pmu import client as client_module
from bessd.devices.pmu.timestamps import Lag
from tests.devices.test_pmu import (
    GRID,
    client,
    now_s,
    serving,
    shorten_waits,
    source,
    streaming,
    until,
    watch,
)
from tests.devices.test_pmu_session import Peer, phases, station
from tests.simulated_run import simulate
from tests.support import on_fake_clock


@pytest.mark.parametrize(("delay_s", "within_s"), [(1.1, 1.3), (2.9, 3.1), (8, 14.2)])
def test_a_slow_configuration_is_waited_for(delay_s, within_s):
    async def run():
        async with serving(source(), rate_fps=10) as server, client(source()) as pmu:
            server.faults, server.config_delay_s = {"slow_config"}, delay_s
            await until(lambda: pmu.reading, within_s)
            assert (await watch(pmu, 5))[1] == [None]

    on_fake_clock(run())


def test_a_status_of_all_ones_is_bad_data_and_no_more():
    async def run():
        async with streaming(rate_fps=10) as (server, pmu):
            for faults in [{"stat_unset"}, set()] * 3:
                server.faults = faults
                await asyncio.sleep(6)
                assert pmu.reading.valid == (not faults) and now_s() - pmu.reading.at_s < 0.2
            assert server.config_requests == 1

    on_fake_clock(run())


# Losing 0.2 s a second, it is 0.6 s behind after 3 s.
@pytest.mark.parametrize(("fault", "zero_s"), [("grid_behind", 3), ("grid_falling_behind", 6.2)])
def test_a_stream_that_falls_behind_is_stale_until_it_catches_up(fault, zero_s):
    sim = simulate(14, f"{fault}@2+6")
    assert sim.at_zero(zero_s, 8) and sim.delivers(400, 13)
    assert any("fallen behind" in (link.problem or "") for c in sim.cycles for link in c.links)


@pytest.mark.parametrize("fault", ["grid_leap_second", "grid_clock_step", "grid_sequence_phasors"])
def test_service_goes_on_through(fault):
    sim = simulate(5, fault if "phasors" in fault else f"{fault}@2+2")
    assert sim.delivers(400, 2) and not sim.faults
    assert sim.cycles[-1].decision.grid.voltage_v == approx(20_000, rel=0.01)


def seconds_behind(clock, seconds=1000, frequency=lambda t_s: 50.0, adrift=lambda t_s: False):
    lag, count = Lag(), 0
    for tick in range(seconds * 5):
        lag.take(1e9 + clock(t_s := tick / 5), t_s, frequency(t_s), adrift(t_s))
        count += lag.behind
    return count / 5


def test_drift_is_no_delay_but_a_slow_loss_of_time_is():
    assert seconds_behind(lambda t: t * (1 - 9e-4), 3000) == 0
    # 0.5 % less the 0.1 % allowed makes 0.6 s after 150 s.
    assert seconds_behind(lambda t: t * 0.995) == approx(850, abs=1)


def test_a_step_back_is_followed_at_once_given_a_reason_and_else_after_five_minutes():
    def stepping(t_s):
        return t_s - 30 * (t_s >= 100)

    assert seconds_behind(stepping) == approx(300, abs=0.3)
    assert seconds_behind(stepping, frequency=lambda t: 50 + stepping(t) / 1e4) > 299  # replayed
    assert seconds_behind(stepping, frequency=lambda t: 50 + t / 1e4) <= 0.2
    assert seconds_behind(stepping, adrift=lambda t: t < 100) == 0
    assert seconds_behind(lambda t: t + 30 * (100 <= t < 101)) == 0


def test_one_frame_a_second_gets_one_message_and_no_service():
    sim = simulate(6, "grid_slow_rate")
    (problem,) = {link.problem for cycle in sim.cycles[10:] for link in cycle.links} - {None}
    assert "rate is too low" in problem and sim.at_zero(0)


def test_a_low_rate_is_noticed_even_if_the_configuration_claims_a_high_one():
    peer = Peer()
    for _ in range(4):
        peer.now_s += 0.98
        peer.data()
    assert "rate is too low" in peer.session.problem and not peer.took_the_last_frame
    peer.data()
    assert peer.took_the_last_frame


def test_sequence_components_are_distinguished_from_a_short_circuit():
    peer = Peer(station("V0", "V1", "V2"))
    for _ in range(2):
        peer.data([1, 90, 2j])
    (notice,) = peer.session.notices
    assert peer.phase_v == 90 and '"V1" alone' in notice
    peer = Peer(station("UL1 bus", "UL2 bus", "UL3 bus"))
    peer.data(phases(90, 0, 0))
    assert peer.phase_v == 30 and 'only "UL1 bus" is live' in peer.session.notices[0]
    peer = Peer(station("left", "middle", "right"))
    peer.data(phases(90, 90, 90))
    peer.data(phases(90, 0, 0))
    assert peer.phase_v == 30 and not peer.session.notices


def test_over_udp_the_standards_port_is_tried_too(monkeypatch):
    """Two free ports stand in for 4712 and 4713. The fake clock has no UDP."""
    with socket.socket(type=socket.SOCK_DGRAM) as a, socket.socket(type=socket.SOCK_DGRAM) as b:
        a.bind(("127.0.0.1", 0))
        b.bind(("127.0.0.1", 0))
        closed, port = a.getsockname()[1], b.getsockname()[1]
    monkeypatch.setattr(client_module, "TCP_PORT", closed)
    monkeypatch.setattr(client_module, "UDP_PORT", port)
    shorten_waits(monkeypatch)

    async def run():
        async with serving(source(transport="udp", port=port)):
            async with client(source(transport="udp")) as pmu:
                await until(lambda: pmu.reading and logs)
                assert pmu.reading.frequency_hz == GRID[0]
            async with client(source(transport="udp", port=closed)) as pmu:
                await until(lambda: pmu.problem)
                assert f"port for UDP is {port}" in pmu.problem

    with capture_logs() as logs:
        asyncio.run(run())
    assert f"port {port}" in logs[0]["found"]


def test_the_simulated_pmu_can_move_to_the_next_port():
    async def run():
        async with streaming() as (server, pmu), client(source(port=4713)) as moved:
            server.faults = {"next_port"}
            await until(lambda: moved.reading and pmu.problem, 2)

    on_fake_clock(run())

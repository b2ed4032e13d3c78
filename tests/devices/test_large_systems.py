"""The systems of 100 kW and more, against register values worked out from the makers' tables."""

import math
from itertools import pairwise

import pytest
from pytest import approx

from bessd.commissioning.probe import probe
from bessd.config.links import Address
from bessd.control.unit.writes import Write
from bessd.devices.drivers.bms import BmsDriver
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.permit import WritePermit
from tests.devices.harness import WAIVER, installation
from tests.devices.test_sunspec import Registers, polled
from tests.simulated_run import METER
from tests.support import make_site, on_fake_clock

HUAWEI, BYD = "huawei-smartlogger-ess", "byd-container"


def system(name, **modbus):
    """The changes that make the reference site one system of 1000 kVA and 2150 kWh."""
    modbus = {"host": "127.0.0.1", "port": 5020, "unit": 0 if name == HUAWEI else 100, **modbus}
    own = {key: value for key, value in modbus.items() if key != "endpoints"}
    return {
        "converter": {"profile": name, "modbus": modbus, WAIVER: True}
        | {"rating_kva": 1000, "nominal_voltage_v": 400},
        "battery": {"profile": name, "modbus": own, "energy_kwh": 2150},
        "grid": {"nominal_voltage_v": 400, "source": METER},
        "services": [],
    }


def long(address, value):
    return {address: value >> 16 & 0xFFFF, address + 1: value & 0xFFFF}


# Each charges at 312.5 kW with 40 kvar, at 62 % SoC, and may charge at 700 and discharge at 900 kW.
# Then the writes for -250 kW and 30 kvar, and those of a start and a stop.
SYSTEMS = {
    HUAWEI: (
        {**long(40381, 0), **long(40386, 0), **long(40392, -312_500), **long(40394, 40_000)}
        | {**long(40398, 1_000_000), **long(40490, 700_000), **long(40492, 900_000)}
        | {40515: 620, 40539: 5, 40540: 0, 40737: 4, **dict.fromkeys(range(50000, 50008), 0)},
        [(40381, [0xFFFF, 65536 - 2500]), (40386, [0, 300])],
        [(40199, 0), (40198, 0)],
    ),
    BYD: (
        {
            0x38A0: 6,
            0x38A2: 900,
            0x38A3: 65536 - 700,
            0x38A6: 65536 - 3125,
            0x38A7: 400,
            0x38A8: 62,
        },
        [(0x501, [65536 - 250]), (0x502, [30])],
        [(0x500, 6), (0x500, 2)],
    ),
}


def drivers(name, changes=None):
    link = Registers()
    link.words, link.permit = SYSTEMS[name][0] | (changes or {}), WritePermit()
    (unit,) = make_site(system(name)).units
    converter = ConverterDriver(link, unit.converter, lambda: None, read_only=False)
    return link, polled(converter), polled(BmsDriver(link, unit, read_only=True))


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_tables_registers_are_read_and_written(name):
    link, converter, bms = drivers(name)
    ac, dc = converter.reading, bms.reading
    assert (ac.p_kw, ac.q_kvar, dc.soc_pct) == approx((-312.5, 40, 62))
    assert (dc.charge_limit_kw, dc.discharge_limit_kw) == approx((700, 900))
    assert not (ac.stopped or ac.fault or ac.warning or ac.local)
    unmeasured = ac.v_ac_v, ac.frequency_hz, dc.v_dc_v, dc.i_dc_a, dc.charge_limit_a
    assert all(map(math.isnan, unmeasured))

    async def write():
        converter.offer([Write("p_kw", -250.0), Write("q_kvar", 30.0)])
        while converter.write_queue.waiting:
            await converter.write()

    on_fake_clock(write())
    assert link.written == SYSTEMS[name][1]


@pytest.mark.parametrize(
    ("name", "changes", "flags"),
    [
        (HUAWEI, {40539: 0}, {"stopped"}),
        (HUAWEI, {40540: 1}, {"stopped"}),
        (HUAWEI, {40737: 0}, {"local"}),
        (HUAWEI, {50000: 1 << 4}, {"warning"}),
        (HUAWEI, {50007: 1}, {"warning"}),
        (BYD, {0x38A0: 1}, {"fault", "stopped"}),
        (BYD, {0x38A0: 2}, {"stopped"}),
        (BYD, {0x38A0: 7}, {"local", "stopped"}),
    ],
)
def test_each_state_is_recognised(name, changes, flags):
    reading = drivers(name, changes)[1].reading
    assert {
        key for key in ("stopped", "fault", "warning", "local") if getattr(reading, key)
    } == flags


@pytest.mark.parametrize(
    ("name", "endpoint", "place", "words"),
    [
        (HUAWEI, {"name": "cabinet", "unit": 3}, (5020, 3), {32970: 4000, 33021: 5000}),
        (BYD, {"name": "pcs", "port": 5021}, (5021, 100), {0x1010: 4000, 0x1013: 500}),
    ],
)
@pytest.mark.slow
def test_from_a_start_to_a_stop(name, endpoint, place, words):
    start, stop = SYSTEMS[name][2]

    async def walk():
        interval = {"interval_ms": 2500} if name == HUAWEI else {}
        async with installation(system(name, endpoints=[endpoint], **interval)) as it:
            it.sim.simulated.switch_off()
            await it.wait(8)
            assert (await it.command("start")).state == "done"
            await it.ask(2000, settle_s=15)
            assert it.plant.p_kw == approx(990, abs=1)
            it.inject("bms_power_limit=400")
            await it.wait(8)
            assert it.plant.p_kw == approx(396, abs=1) and not it.faults

            (bank,) = it.sim.simulated.banks[Address("127.0.0.1", place[0])][place[1]]
            assert words.items() <= bank.words[3].items()
            assert it.decision.converter.v_ac_v == 400

            assert (await it.command("stop")).state == "done"
            assert [write for write in it.converter.log if write in (start, stop)] == [start, stop]
            assert it.plant.p_kw == 0 and not it.plant.zeroed

    on_fake_clock(walk())


def test_a_smartlogger_gets_its_pause_and_a_set_point_within_its_3_s():
    async def run():
        async with installation(system(HUAWEI)) as it:
            server, requests = it.sim.simulated.server_of("converter"), []
            handle = server._listener.handler

            def spy(unit, request):
                requests.append((it.simulation.played_s, int.from_bytes(request[1:3]), request[0]))
                return handle(unit, request)

            server._listener.handler = spy
            it.inject("converter_reply_delay=20", "bms_reply_delay=20")
            await it.ask(500, settle_s=20)
            assert it.plant.p_kw == approx(500) and not it.faults
            return requests

    requests = on_fake_clock(run())
    assert min(b[0] - a[0] for a, b in pairwise(requests)) >= 0.2
    written_s = [at_s for at_s, address, function in requests if (address, function) == (40381, 16)]
    assert len(written_s) > 6 and max(b - a for a, b in pairwise(written_s)) < 3


@pytest.mark.parametrize("name", SYSTEMS)
def test_probe_finds_it_ready_and_asks_about_what_is_unsure(name):
    async def run():
        async with installation(system(name)) as it:
            return await probe(it.sim.simulated.simulation.site)

    found = on_fake_clock(run())
    battery, converter = found.devices["battery"], found.devices["converter"]
    assert not (found.faults or battery.hints) and converter.to_confirm
    assert battery.values["discharge_limit_kw"] == 1000 and math.isnan(battery.values["v_dc_v"])

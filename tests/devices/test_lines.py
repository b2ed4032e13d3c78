"""What a site file says of serial lines, and the period that `check` finds them to allow."""

from contextlib import closing, contextmanager

import pytest

from bessd.config.register_map import RegisterMap
from bessd.daemon.lock import ConverterLocks
from bessd.devices.modbus.line_load import line_loads
from bessd.errors import BessdError
from tests.devices.harness import installation, small_site
from tests.support import make_site, on_fake_clock

PORT = "/dev/ttyUSB0"
BMS = {
    "measurements": {
        name: {"address": address} for address, name in enumerate(("soc_pct", "v_dc_v", "i_dc_a"))
    }
}


@pytest.mark.parametrize(
    ("modbus", "period_ms"),
    [
        # A request of 8 bytes, a reply of 5 + 6, and two gaps of 3.5: 26 bytes of 10 bits.
        ({"serial": PORT}, 260 / 9.6),
        ({"serial": PORT, "parity": "E"}, 286 / 9.6),
        ({"serial": PORT, "baud": 57600}, 190 / 57.6 + 2 * 1.75),
        ({"serial": PORT, "pause_ms": 20}, 225 / 9.6 + 20),
        ({"host": "127.0.0.2", "framing": "rtu", "baud": 4800}, 260 / 4.8),
    ],
)
def test_the_period_that_a_line_allows(modbus, period_ms):
    site = make_site({"battery.modbus": modbus, "battery.profile": RegisterMap(**BMS)})
    assert [line.shortest_period_ms for line in line_loads(site)] == [pytest.approx(period_ms)]


def test_a_link_whose_baud_rate_is_unknown_is_not_judged():
    assert not list(line_loads(make_site({"battery.modbus.framing": "rtu"})))


@pytest.mark.parametrize(
    ("battery", "cause"),
    [
        ({"serial": PORT, "host": "127.0.0.1"}, "either host or serial"),
        ({"serial": "ttyUSB0"}, "full path"),
        ({"serial": PORT, "framing": "tcp"}, "only rtu"),
        ({"serial": PORT, "unit": 0}, "every device at once"),
        ({"serial": PORT, "unit": 2, "baud": 19200}, "one baud, not 9600 and 19200"),
    ],
)
def test_a_line_that_cannot_work_is_refused(battery, cause):
    with pytest.raises((BessdError, ValueError), match=cause):
        make_site({"converter.modbus": {"serial": PORT}, "battery.modbus": battery})


def behind_a_pause(battery, pause_ms):
    """The faults of the last 8 s, the least limit that was forwarded, and the BMS's driver."""
    site = small_site("sunspec", battery)
    site["battery"]["modbus"]["pause_ms"] = pause_ms

    async def run():
        async with installation(site, f"bms_needs_pause={pause_ms}") as it:
            await it.ask(10, settle_s=10)
            bms, faults, limits_a = it.sim.loop.equipment.units[0].bms, set(), []
            for _ in range(80):
                await it.wait(0.1)
                faults |= it.faults
                limits_a.append((bms.limits() or [0])[0])
            return faults, min(limits_a), bms

    return on_fake_clock(run())


@pytest.mark.parametrize(("battery", "pause_ms"), [("sunspec", 500), ("soltaro-rack-c", 300)])
def test_a_bms_that_needs_a_long_pause_serves_without_a_break(battery, pause_ms):
    faults, least_limit_a, _ = behind_a_pause(battery, pause_ms)
    assert not faults and least_limit_a > 0


def test_a_pause_that_makes_the_readings_too_rare_is_named():
    registers = {
        name: {"address": 1000 * n, "scale": 0.1} for n, name in enumerate(BMS["measurements"])
    }
    status = {
        flag: [{"address": 5000 + 1000 * n, "values": [9]}]
        for n, flag in enumerate(("fault", "warning", "local"))
    }
    faults, _, bms = behind_a_pause(RegisterMap(measurements=registers, status=status), 500)
    assert "battery_silent" in faults
    assert bms.problem == "it is too slow to be controlled: each request waits 500 ms (pause_ms)"


def test_the_lock_knows_a_serial_converter_by_any_of_its_names(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "tty")

    @contextmanager
    def at(name, unit=1):
        modbus = {"serial": str(tmp_path / name), "unit": unit}
        with closing(ConverterLocks()) as locks:
            yield locks.claim(make_site({"converter.modbus": modbus}))

    with at("tty"), at("tty", unit=2), pytest.raises(BessdError, match="by-id"), at("by-id"):
        pass

"""Modbus RTU on pseudo-terminals, in real time, with mbpoll as an independent master."""

import asyncio
import re

import pytest

from bessd.devices.equipment import Equipment
from bessd.devices.errors import DeviceError
from bessd.devices.modbus.link import Link
from bessd_sim.servers.site import SimulatedSite
from tests.simulated_run import MAPPED
from tests.support import make_site, program


def on_a_line(port, **changes):
    line = {"serial": str(port), "baud": 57600, "timeout_ms": 1000} | changes
    return make_site(
        MAPPED
        | {"converter.modbus": line, "battery.modbus": line | {"unit": 2}}
        | {"battery.profile": "sunspec", "grid.source": {"kind": "converter"}}
    )


async def mbpoll(port, options, *values):
    line = f"-m rtu -b 57600 -P none -0 -1 -o 10 {options} {port} --".split()
    process = await asyncio.create_subprocess_exec(
        program("mbpoll"), *line, *map(str, values), stdout=asyncio.subprocess.PIPE
    )
    output, _ = await process.communicate()
    assert process.returncode == 0
    return [int(word) for word in re.findall(r"\d\]:\s+(\d+)", output.decode())]


@pytest.mark.slow
def test_devices_share_a_line_and_mbpoll_agrees(tmp_path):
    site = on_a_line(port := tmp_path / "tty", parity="even")

    async def run():
        async with SimulatedSite(site, 42):
            equipment = Equipment(site, read_only=False)
            _, converter, bms = equipment.units[0]
            await asyncio.gather(converter.poll(), bms.poll())
            assert converter.reading.armed
            assert bms.reading.soc_pct == pytest.approx(42)
            heartbeat = bms.map.watchdog.address
            await bms.client.write(16, heartbeat, [1234])
            equipment.close()

            assert await mbpoll(port, "-a 2 -r 40000 -c 4") == [0x5375, 0x6E53, 1, 66]
            assert await mbpoll(port, f"-a 2 -r {heartbeat}") == [1234]
            await mbpoll(port, f"-a 2 -r {heartbeat}", 77)
            assert await bms.client.read(3, heartbeat, 1) == [77]  # on a port opened anew
            equipment.close()

    asyncio.run(run())


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("absent", {}, "absent: there is no such port"),
        ("file", {}, "file: it is no serial port"),
        ("tty", {"baud": 9600, "timeout_ms": 10}, r"check baud \(9600\), parity \(none\)"),
    ],
)
def test_a_line_that_does_not_work_says_why(tmp_path, name, changes, cause):
    (tmp_path / "file").touch()

    async def run():
        async with SimulatedSite(on_a_line(tmp_path / "tty")):
            link = Link(on_a_line(tmp_path / name, **changes).units[0].battery.modbus)
            with pytest.raises(DeviceError, match=cause):
                await link.read(2, 3, 40000, 2)
            link.close()

    asyncio.run(run())

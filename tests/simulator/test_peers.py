"""Other people's clients read and drive `bessd-sim serve`."""

import re
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from tests.processes import station, wait_for
from tests.simulated_run import MAPPED
from tests.support import program


@pytest.fixture
def served(tmp_path, request):
    with station(tmp_path, getattr(request, "param", None)) as plant:
        plant.simulator("grid_frequency=49.9")
        yield [plant.changes[f"{device}.modbus.port"] for device in ("converter", "battery")]


def mbpoll(port, reference, kind, *values, count=1):
    """References count from 1, and 32-bit values have their low word first."""
    options = f"-1 -o 10 -p {port} -r {reference} -t {kind}" + ("" if values else f" -c {count}")
    line = [program("mbpoll"), *options.split(), "127.0.0.1", "--", *map(str, values)]
    output = subprocess.run(line, capture_output=True, text=True, check=True).stdout
    return [
        float.fromhex(x) if "x" in x else float(x) for x in re.findall(r"\d\]:\s+(\S+)", output)
    ]


def scanned(port):
    device = SunSpecModbusClientDeviceTCP(ipaddr="127.0.0.1", ipport=port, timeout=10)
    device.scan()
    return device


def test_pysunspec2_finds_the_models_and_drives_the_converter(served):
    converter, bms = map(scanned, served)
    assert [model.model_id for model in converter.model_list] == [1, 701, 702, 704, 715]
    ac, controls, bank = converter.models[701][0], converter.models[704][0], bms.models[802][0]
    assert (ac.Hz.cvalue, ac.LLV.cvalue) == pytest.approx((49.9, 300))
    assert converter.models[702][0].VAMaxRtg.cvalue == 720_000
    assert (bank.SoC.cvalue, bank.V.cvalue, bank.A.cvalue) == pytest.approx((50, 652.9, 0))

    def settles_at(watts, expected_w):
        controls.WSet.cvalue = watts
        controls.write()
        wait_for(lambda: ac.read() or ac.W.cvalue == expected_w)

    controls.WSetMod.value = controls.WSetEna.value = 1
    settles_at(-300_000, -300_000)
    bank.read()
    assert bank.A.cvalue == pytest.approx(-300_000 * 0.97 / bank.V.cvalue, rel=0.005)
    settles_at(-690_000, 0)  # outside the curve


def test_mbpoll_reads_the_sunspec_marker_and_first_model(served):
    assert mbpoll(served[0], 40001, "4:hex", count=4) == [0x5375, 0x6E53, 1, 66]


@pytest.mark.parametrize("served", [MAPPED], indirect=True)
def test_mbpoll_finds_the_raw_registers_where_the_example_maps_put_them(served):
    converter, bms = served
    assert mbpoll(converter, 107, "3:float") == pytest.approx([49.9])
    assert mbpoll(converter, 105, "3:hex", count=2) == [30000, 0xFFFE]  # 300 V, as 10^-2
    assert mbpoll(bms, 1, "4", count=5) == [500, 6529, 0, 1200, 1200]

    def drive():
        mbpoll(converter, 205, "4", 20, 2, 1, 5)  # timer, mode, enable and watchdog
        mbpoll(converter, 201, "4:int", 250_000)
        mbpoll(converter, 203, "4", 1000)  # 10 % of 720 kvar, with the vendor's sign
        return mbpoll(converter, 101, "3:int", count=2) == [250_000, 72_000]

    wait_for(drive)
    (current,) = mbpoll(bms, 3, "4:hex")  # in tenths of an ampere, charging positive
    assert current - 65536 == pytest.approx(-10 * 250_000 / 0.97 / 645, rel=0.02)

"""Discovery and the drivers, on register images that pysunspec2 builds."""

import math
import struct

import pytest
from sunspec2.device import Model

from bessd.config import connection
from bessd.config.links import MeterSource, Modbus
from bessd.control.unit.writes import Write
from bessd.devices.drivers.bms import BmsDriver
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.meter import MeterDriver
from bessd.devices.errors import Refused
from bessd.devices.modbus.link import Link
from tests.support import on_fake_clock

UNKNOWN_MODEL = [64999, 3, 701, 1, 2]


def model(model_id, **points):
    built = Model(model_id)
    for name, value in points.items():
        built.points[name].value = value
    data = built.get_mb()
    return [model_id, len(data) // 2 - 2, *struct.unpack(f">{len(data) // 2}H", data)[2:]]


class Registers(Link):
    """A link with no socket."""

    @property
    def session(self):
        return 1

    def __init__(self, *models, base=40000, end=(0xFFFF, 0)):
        image = [0x5375, 0x6E53, *(word for words in models for word in words), *end]
        self.words, self.written = dict(enumerate(image, base)), []
        super().__init__(Modbus(host="127.0.0.1"))
        self.connections = 1

    async def read(self, unit, function, address, count):
        assert count <= 125
        if not all(a in self.words for a in range(address, address + count)):
            raise Refused("reading", 2)
        return [self.words[a] for a in range(address, address + count)]

    async def read_bytes(self, *request):
        return b"".join(word.to_bytes(2) for word in await self.read(*request))

    async def write(self, unit, function, address, words):
        self.words.update(enumerate(words, address))
        self.written.append((address, words))


def polled(device):
    on_fake_clock(device.poll())
    return device


def bank(**changes):
    points = {"SoC": 5550, "SoC_SF": -2, "V": 6512, "V_SF": -1, "A": -123, "A_SF": 0, "State": 3}
    return model(802, **points | changes)


@pytest.mark.parametrize("base", [40000, 0, 50000])
@pytest.mark.parametrize("end", [(0xFFFF, 0), ()])
def test_the_chain_is_found_at_each_base_past_unknown_models(site, base, end):
    link = Registers(model(1, Mn="Maker"), UNKNOWN_MODEL, bank(), base=base, end=end)
    bms = polled(BmsDriver(link, site.units[0], read_only=True))
    assert bms.reading[1:4] == pytest.approx((55.5, 651.2, -123))
    assert math.isnan(bms.reading.charge_limit_a)  # a point that control can do without
    assert bms.map.name.startswith("Maker")


@pytest.mark.parametrize("missing", ["SoC", "SoC_SF"])
def test_a_point_or_its_factor_that_is_not_implemented_is_no_value(site, missing):
    bms = polled(BmsDriver(Registers(bank(**{missing: None})), site.units[0], read_only=True))
    assert math.isnan(bms.reading.soc_pct)


@pytest.mark.parametrize(
    ("link", "problem"),
    [
        (Registers(bank(), base=30000), "no SunSpec marker"),
        (Registers(model(1), UNKNOWN_MODEL), "no SunSpec model 802 or 713, only 1, 64999"),
    ],
)
def test_the_wrong_device_is_named(site, link, problem):
    assert problem in polled(BmsDriver(link, site.units[0], read_only=True)).problem


@pytest.mark.parametrize("model_id", [201, 202, 203, 204, 211, 212, 213, 214])
@pytest.mark.parametrize(("point", "factor"), [("PPV", 1), ("PhV", math.sqrt(3))])
def test_each_meter_model(model_id, point, factor):
    points = {"Hz": 49.95, point: 231.5}
    if model_id < 210:
        points = {"Hz": 4995, "Hz_SF": -2, point: 2315, "V_SF": -1}
    settings = MeterSource(kind="meter", modbus={"host": "127.0.0.1"})
    reading = polled(MeterDriver(Registers(model(model_id, **points)), settings)).reading
    assert reading[1:3] == pytest.approx((49.95, 231.5 * factor))


def test_a_converter_is_armed_with_its_enables_last_and_written_in_its_own_scale(site):
    measured = {"W": -4000, "W_SF": 2, "Var": 500, "Var_SF": 2, "LLV": 3012, "V_SF": -1}
    controls = {"WSet_SF": 2, "VarSet_SF": 3}
    for axis in ("WSet", "VarSet"):
        controls |= {axis + point: 0 for point in ("", "Ena", "Mod", "RvrtTms")} | {
            axis + "Rvrt": 9
        }
    ac = model(701, St=1, InvSt=3, ConnSt=1, **measured)
    link = Registers(ac, model(704, **controls))
    converter = ConverterDriver(link, site.units[0].converter, lambda: None, read_only=False)

    async def run():
        await converter.poll()
        converter.offer([Write("p_kw", -250.3), Write("q_kvar", 77)])
        await converter.write()

    on_fake_clock(run())
    assert converter.reading[1:4] == pytest.approx((-400, 50, 301.2))
    assert converter.reading.step == pytest.approx((0.1, 1))
    assert converter.reading.armed

    start = 40002 + len(ac)
    image = [link.words[address] for address in range(start, max(link.words) - 1)]
    after = Model(704, model_len=len(image) - 2, data=struct.pack(f">{len(image)}H", *image))
    expected = {"WSet": -2503, "WSetMod": 1, "VarSet": 77, "VarSetMod": 4}
    for axis in ("WSet", "VarSet"):
        expected |= {axis + "Ena": 1, axis + "Rvrt": 0, axis + "RvrtTms": 2}
    assert {name: after.points[name].value for name in expected} == expected
    names = {start + point.offset: name for name, point in after.points.items()}
    order = [names[address] for address, _ in link.written]
    assert order[-4:] == ["WSetEna", "VarSetEna", "WSet", "VarSet"]


@pytest.mark.parametrize(
    ("model_id", "points"),
    [
        (203, {"W": 1234, "W_SF": 2, "VAR": -56, "VAR_SF": 3}),
        (211, {"W": 123400.0, "VAR": -56000.0}),
        (701, {"W": 1234, "W_SF": 2, "Var": -56, "Var_SF": 3}),
    ],
)
def test_a_connections_meter_need_give_only_its_power(model_id, points):
    settings = connection.Meter(modbus={"host": "127.0.0.1"})
    meter = polled(MeterDriver(Registers(model(model_id, **points)), settings))
    assert meter.power(settings).power == pytest.approx((123.4, -56))

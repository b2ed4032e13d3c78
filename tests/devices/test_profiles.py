"""Every bundled profile, against register values worked out from the makers' facts.

The simulator lays its registers out by the same profile, so a wrong address or scale would cancel.
These figures do not come from the profile. The site is `small_site`: full power is 29.7 kW, the
battery then gives 56 A at 544 V, and the window is 450 to 640 V.
"""

import struct

import pytest
from pytest import approx

from bessd.checks.settings import warnings_for
from bessd.config import profiles
from bessd.config.connection import Meter
from bessd.config.site import Site
from bessd.devices.drivers.bms import BmsDriver
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.limits import BmsLimits, LimitForwarder
from bessd.devices.drivers.meter import MeterDriver
from bessd.devices.modbus.registers import ReadPlan
from tests.config.edits import refusal
from tests.devices.harness import WAIVER, installation, small_site
from tests.devices.test_large_systems import SYSTEMS
from tests.devices.test_sunspec import Registers, polled
from tests.simulated_run import METER
from tests.support import Overlaid, make_site, on_fake_clock, write_site


def near(*counts):
    return approx(counts, rel=0.004, abs=1)


class Sinexcel:
    name, timer, start, stop = "sinexcel-pws2", True, [(653, 1), (650, 1)], [(651, 1)]

    def __init__(self, r):
        self.r = r

    def gives(self, way):
        r = self.r
        assert (r[135], r[122], r[101], r[107]) == near(way * 297, way * 2970, 4000, 5000)
        assert (r[327], r[32] & 0b10101) == (2, 0b100)
        assert [r[address] for address in (792, 793, 794, 810)] == [0, 0, 0, 0]

    def gives_12_kvar(self):
        assert (self.r[136], self.r[123]) == near(120, 1200)

    def knows_20_a(self):
        assert [self.r[a] for a in (811, 812, 813, 814)] == [200, 200, 4500, 6400]
        assert (self.r[808], self.r[809]) == (6400, 6400)


class Kaco(Sinexcel):
    name = "kaco-gridsave"

    def __init__(self, r):
        self.r, self.at, self.dc = r, r.model(64201), r.model(64202)
        self.start, self.stop = [(self.at + 4, 11)], [(self.at + 4, 1)]

    def point(self, offset, factor):
        return self.r.scaled(self.at + offset, self.at + factor)

    def gives(self, way):
        r, at, settings = self.r, self.at, self.r.model(121)
        assert r.scaled(settings + 2, settings + 22) == 30000  # WMax
        assert (self.point(9, 46), self.point(35, 51)) == near(way * 99, way * 29700)
        assert (r.word(at + 32) * 10.0 ** r[at + 50], r.word(at + 37) * 10.0 ** r[at + 53]) == near(
            231, 50
        )
        assert r[at + 5] in (5, 11) and (r[at + 6], r[at + 8]) == (1, 2)

    def gives_12_kvar(self):
        assert (self.point(10, 47), self.point(36, 52)) == near(40, 12000)

    def knows_20_a(self):
        r, dc = self.r, self.dc
        forwarded = [
            r.word(dc + at) * 10.0 ** r[dc + sf] for at, sf in ((8, 6), (9, 7), (11, 6), (12, 7))
        ]
        assert forwarded == approx([450, 20, 640, 20])
        assert [write for write in r.log if write[0] > dc][-1] == (dc + 15, 1)


class Refu(Sinexcel):
    name, timer = "refustore-88k", False
    start, stop = [(40231, 4), (40231, 1)], [(40231, 2), (40231, 3)]

    def gives(self, way):
        r = self.r
        assert (r.scaled(40187, 40205), r.scaled(40084, 40085)) == near(way * 99, way * 29700)
        assert (r[40152], r.word(40077) * 10.0 ** r[40083]) == near(3000, 400)
        last = max(index for index, write in enumerate(r.log) if write[0] == 40187)
        assert r.log[last + 1] == (40191, 1) and r[40108] in (4, 5)

    def gives_12_kvar(self):
        r = self.r
        assert (r.scaled(40197, 40207), r.scaled(40090, 40091)) == near(40, 12000)
        assert r[40204] == 1

    def knows_20_a(self):
        assert [self.r.scaled(at, 40236) for at in (40232, 40233)] == approx([20, 20])


class Byd(Sinexcel):
    name, timer, start, stop = "byd-commercial-40", False, [(0x500, 64)], [(0x500, 4)]

    def gives(self, way):
        r = self.r
        assert (r[0x501], r[0x228], r[0x219], r[0x21C]) == near(way * 297, way * 297, 2309, 5000)
        assert r[0x101] == 1 << 4

    def gives_12_kvar(self):
        assert (self.r[0x502], self.r[0x211]) == near(120, 120)

    def knows_20_a(self):
        """It is its own BMS."""


class Victron(Sinexcel):
    name, timer, start, stop = "victron-ess", False, [(2902, 3)], []

    def gives(self, way):
        r = self.r
        assert (r[37], r[40], r[41]) == near(*[-way * 9900] * 3)
        assert (r[12], r[13], r[14], r[3], r[9]) == near(*[-way * 990] * 3, 2309, 5000)
        assert (r[38], r[39]) == (0, 0)

    def gives_12_kvar(self):
        """It has no Q."""

    knows_20_a = Byd.knows_20_a


def int32(r, address):
    return 65536 * r[address] + r.word(address + 1)


def float32(r, address, function):
    return struct.unpack(
        ">f", struct.pack(">2H", *(r.word(address + n, function) for n in (0, 1)))
    )[0]


def bmw(r):
    return [r.signed(r.word(address, 4)) for address in (1028, 1029, 1017, 1011, 1010)]


# V, I, SoC and the charge and discharge limits, while 19.8 A flow at 548 V under a limit of 20 A;
# then the writes of a start, and of a stop.
BATTERIES = {
    "pylontech-powercube-m2": (
        lambda r: [r[0x1103], int32(r, 0x1104), r[0x1107], int32(r, 0x110A), int32(r, 0x110D)],
        (5480, -1980, 50, 2000, -2000),
        [(0x1090, 0x55)],
        [(0x1090, 0xAA)],
    ),
    "soltaro-rack-c": (
        lambda r: [r[a] for a in (0x2100, 0x2101, 0x2103, 0x210F, 0x2110)],
        (5480, 198, 50, 200, 200),
        [(0x2010, 1)],
        [(0x2010, 0)],
    ),
    "bmw-bcs": (bmw, (5480, 198, 5000, -20, 20), [], []),
    "byd-commercial-40": (
        lambda r: [r[a] for a in (0x1400, 0x1401, 0x1402, 0x230, 0x231)],
        (5480, 198, 50, 110, 110),  # 20 A x 548 V = 11 kW
        [],
        [],
    ),
    "victron-ess": (
        lambda r: [r.word(259), r[261], r[266], r[307], r[308]],
        (54800, -198, 500, 200, 200),
        [],
        [],
    ),
}
# V and f at 400 V and 50 Hz.
METERS = {
    "janitza-umg": (lambda r: [float32(r, a, 3) for a in (19006, 19050)], (400, 50)),
    "eastron-sdm630": (lambda r: [float32(r, a, 4) for a in (200, 70)], (400, 50)),
    "carlo-gavazzi-em340": (lambda r: [r[0x26], r[0x27], r[0x33]], (4000, 0, 500)),
    "socomec-countis": (lambda r: [int32(r, 0xC558), int32(r, 0xC55E)], (23094, 50000)),
}
WALKS = [
    (Sinexcel, "pylontech-powercube-m2", "janitza-umg"),
    (Kaco, "soltaro-rack-c", "eastron-sdm630"),
    (Refu, "bmw-bcs", "carlo-gavazzi-em340"),
    (Byd, "byd-commercial-40", "socomec-countis"),
    (Victron, "victron-ess", "janitza-umg"),
]


def test_the_walks_leave_no_profile_out():
    converters, batteries, meters = zip(*WALKS, strict=True)
    walked = [{kind.name for kind in converters}, set(batteries), set(meters)]
    assert walked == [profiles.files(role).keys() - SYSTEMS for role in profiles.ROLES]
    assert len(set.union(*walked)) == 12


@pytest.mark.parametrize(("kind", "battery", "meter"), WALKS, ids=[w[0].name for w in WALKS])
@pytest.mark.slow
def test_from_a_start_to_the_loss_of_bessd(kind, battery, meter):
    site = small_site(kind.name, battery, **{WAIVER: not kind.timer})
    modbus = {"host": "127.0.0.1", "port": 5022}
    site["grid"] = {
        "nominal_voltage_v": 400,
        "source": {"kind": "meter", "profile": meter, "modbus": modbus},
    }
    read_battery, battery_counts, connect, disconnect = BATTERIES[battery]

    async def walk():
        async with installation(site) as it:
            converter = kind(it.converter)
            start = [("bms", *w) for w in connect] + [("converter", *w) for w in converter.start]
            stop = [("converter", *w) for w in converter.stop] + [("bms", *w) for w in disconnect]

            def commands():
                places = {write[:2] for write in start + stop}
                found, it.log[:] = [write for write in it.log if write[:2] in places], []
                return [w for index, w in enumerate(found) if found[index - 1 : index] != [w]]

            it.sim.simulated.switch_off()
            await it.wait(0.5)
            assert not commands()
            assert (await it.command("start")).state == "done"
            assert commands() == start
            await it.wait(1.2)

            for way in (1, -1):
                await it.ask(way * 100)
                assert it.plant.p_kw == approx(way * 29.7, abs=0.15)
                converter.gives(way)
            await it.ask(0, 12)
            converter.gives_12_kvar()
            read_meter, meter_counts = METERS[meter]
            assert tuple(read_meter(it.registers["grid"])) == near(*meter_counts)

            await it.ask(100, settle_s=0.2)
            it.inject("bms_current_limit=20")
            await it.wait(0.6)
            assert 19 < it.plant.bms[2] <= 20
            await it.wait(0.6)
            assert tuple(read_battery(it.bms)) == approx(battery_counts, rel=0.015)
            converter.knows_20_a()

            assert (await it.command("stop")).state == "done"
            assert commands() == stop
            await it.wait(1.2)
            assert abs(it.plant.p_kw) < 0.01 and not commands()

            assert (await it.command("start")).state == "done"
            await it.wait(1.5)
            assert it.plant.p_kw > 10
            it.sim.loop.equipment = Overlaid(it.sim.loop.equipment, write=hang, poll=hang)
            await it.wait(3)
            assert (abs(it.plant.p_kw) < 0.01) == kind.timer
            assert not it.plant.zeroed and "converter_unarmed" not in it.sim.faults

    on_fake_clock(walk())


async def hang(*_):
    """A cycle that reaches no device."""


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (small_site("kaco-gridsafe"), "did you mean kaco-gridsave?"),
        (small_site("kako"), "did you mean kaco-gridsave?"),
        (small_site(battery="Soltaro"), "did you mean soltaro-rack-c?"),
        (small_site("bmw-bcs"), "bmw-bcs is a battery"),
        (small_site("refustore-88k"), WAIVER),
    ],
)
def test_a_wrong_choice_of_profile_is_explained(tmp_path, changes, message):
    assert message in refusal(write_site(tmp_path, changes), Site)


@pytest.mark.parametrize("name", METERS)
def test_a_meter_that_counts_import_reads_export_as_positive(name):
    address, kw_per_count = {
        "janitza-umg": ((19026, 19042), 0.001),
        "eastron-sdm630": ((52, 60), 0.001),
        "carlo-gavazzi-em340": ((0x28, 0x2C), 0.0001),
        "socomec-countis": ((0xC568, 0xC56A), 0.01),
    }[name]
    measured = profiles.bundled("meter", name).measurements
    for entry, at in zip((measured.p_kw, measured.q_kvar), address, strict=True):
        assert (entry.address, entry.scale, entry.invert) == (at, kw_per_count, True)


@pytest.mark.parametrize("profile", ["kaco-gridsave", "refustore-88k"])
def test_nothing_is_written_to_another_device(profile):
    site = small_site(profile, **{WAIVER: True})
    actual = {"converter": site["converter"] | {"profile": "sunspec"}}

    async def run():
        async with installation(site, plant_changes=actual) as it:
            await it.ask(10)
            operation = await it.command("start")
            assert "the converter cannot be used" in operation.problem
        return it.sim

    assert on_fake_clock(run()).writes("converter") == 0


@pytest.mark.parametrize("name", METERS)
def test_check_names_the_meter_that_is_too_coarse(name):
    site = make_site({"grid.source": METER | {"profile": name}})
    said = any("steps of 0.1 Hz, too coarse" in warning for warning in warnings_for(site))
    assert said == (name == "carlo-gavazzi-em340")


@pytest.mark.parametrize(("flag", "limits_a"), [(0x1138, (0, 50)), (0x1139, (40, 0))])
def test_a_flag_forbids_one_direction(flag, limits_a):
    link = Registers()
    link.words = dict.fromkeys(range(0x1100, 0x1140), 0) | {0x1100: 3, 0x110F: 0b11, flag: 1}
    link.words |= {0x110B: 4000, 0x110D: 0xFFFF, 0x110E: 65536 - 5000}
    (unit,) = make_site(small_site(battery="pylontech-powercube-m2")).units
    reading = polled(BmsDriver(link, unit, read_only=True)).reading
    assert (reading.charge_limit_a, reading.discharge_limit_a) == approx(limits_a)


@pytest.mark.parametrize(
    "before", [(1300,) * 4, (8300, 7500, 7500, 7000), (8000, 5000, 5000, 1300)]
)
def test_the_sinexcel_voltages_stay_in_order_while_they_are_written(before):
    held = dict(zip((814, 809, 808, 813), before, strict=True))
    forwarder = LimitForwarder(profiles.bundled("converter", "sinexcel-pws2").pass_on)
    plan = ReadPlan(forwarder.polled, 125, 125)
    plan.store(*plan.blocks, [held.get(address, 0) for address in range(808, 815)])
    for register, raw in forwarder.due(BmsLimits(20, 20, 450, 640), plan, 0.0):
        held[register.address] = raw
        assert held[814] >= held[809] >= held[808] >= held[813]
    assert held == {814: 6400, 809: 6400, 808: 6400, 813: 4500, 811: 200, 812: 200}


@pytest.mark.parametrize(("mode", "valid"), [(0, False), (1, True)])
def test_the_em340_gives_no_valid_power_in_mode_a(mode, valid):
    link = Registers()
    link.words = dict.fromkeys(range(0x34), 0) | {0x1103: mode}
    meter = Meter(modbus={"host": "127.0.0.1"}, profile="carlo-gavazzi-em340")
    assert polled(MeterDriver(link, meter)).power(meter).valid == valid


def test_no_more_than_100_per_cent_is_written():
    site = small_site("kaco-gridsave")

    async def run():
        smaller = {"converter": site["converter"] | {"rating_kva": 20}}
        async with installation(site, plant_changes=smaller) as it:
            await it.ask(100, settle_s=1.5)
            return Kaco(it.converter).point(9, 46), it.plant.p_kw

    assert on_fake_clock(run()) == approx((100, 20), abs=0.01)


def test_no_offset_reaches_into_the_next_model():
    lengths = {121: 30, 64201: 52, 64202: 10}
    link = Registers(*([model, length, *[0] * length] for model, length in lengths.items()))
    (unit,) = make_site(small_site("kaco-gridsave")).units
    converter = polled(ConverterDriver(link, unit.converter, lambda: None, read_only=False))
    assert "model 64202 has length 10, too short" in converter.problem and not link.written

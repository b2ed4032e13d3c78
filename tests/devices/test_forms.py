"""The forms of a register map that no bundled profile needs, and SunSpec as it is sold."""

import itertools
import math

import pytest
import yaml
from pytest import approx

from bessd.config.register_map import SetPoint
from bessd.devices.drivers.bms import BmsDriver
from bessd.devices.drivers.converter import ConverterDriver
from bessd.devices.drivers.set_points import writes_for
from bessd_sim.servers.variants import SunSpecVariant
from tests.devices.harness import WAIVER, installation, small_site
from tests.devices.test_sunspec import Registers, model, polled
from tests.support import on_fake_clock

DIRECTION = {"address": 2, "positive": 0xBB, "negative": 0xAA}
# Each with what its registers 1, 2 and 3 amount to.
FORMS = [
    ({"plus": [2, 3]}, lambda r: (r[1] + r[2] + r[3]) / 3),
    ({"negative_address": 2}, lambda r: r[1] - r[2]),
    ({"direction": DIRECTION}, lambda r: r[1] * {0xBB: 1, 0xAA: -1}.get(r[2], 0)),
    ({"direction": DIRECTION | {"zero": 0xCC}}, lambda r: r[1] * {0xBB: 1, 0xAA: -1}.get(r[2], 0)),
    (
        {"direction": DIRECTION, "negative_address": 3},
        lambda r: {0xBB: r[1], 0xAA: -r[3]}.get(r[2], 0),
    ),
]


@pytest.mark.parametrize(("form", "power"), FORMS)
def test_no_write_passes_through_a_larger_or_an_opposite_power(form, power):
    point = SetPoint(address=1, **form)
    for *powers, sure in itertools.product(*[(-90, -6, 0, 3, 60)] * 3, (True, False)):
        held, old = dict.fromkeys((1, 2, 3), 0), 0
        for new in powers:
            for register, raw in writes_for(point, new, int(held[2]) if sure else None):
                held[register.address] = raw
                assert min(old, new, 0) <= power(held) <= max(old, new, 0)
            assert power(held) == new
            old = new


def test_a_register_and_its_mirror_never_cross():
    point, held = SetPoint(address=1, mirror_address=2), {1: 0, 2: 0}
    for new in itertools.chain(*itertools.permutations((-90, -6, 0, 3, 60), 2)):
        for register, raw in writes_for(point, new, before=held[1]):
            held[register.address] = raw
            assert -held[2] <= held[1]
        assert held == {1: new, 2: -new}


@pytest.mark.parametrize(
    ("form", "discharging", "charging"),
    [
        ({"mirror_address": 3}, {1: 200, 3: -200}, {1: -50, 3: 50}),
        (
            {"type": "uint16", "direction": DIRECTION, "negative_address": 3},
            {1: 200, 2: 0xBB, 3: 0},
            {1: 0, 2: 0xAA, 3: 50},
        ),
    ],
)
def test_two_registers_are_driven_and_a_difference_is_read(tmp_path, form, discharging, charging):
    map_ = {
        "measurements": {
            "p_kw": {"address": 10, "minus": [11], "scale": 0.1},
            "v_ac_v": {"address": 12},
            "frequency_hz": {"address": 13, "scale": 0.01},
        },
        "set_points": {"p_kw": {"address": 1, "scale": 0.1, **form}},
    }
    (tmp_path / "map.yaml").write_text(yaml.safe_dump(map_))

    async def run():
        async with installation(small_site(str(tmp_path / "map.yaml"), **{WAIVER: True})) as it:
            for p_kw, words in (
                (20, discharging | {10: 200, 11: 0}),
                (-5, charging | {10: 0, 11: 50}),
            ):
                await it.ask(p_kw, settle_s=1)
                assert {address: it.converter[address] for address in words} == words
                (unit,) = it.decision.units
                assert (unit.seen.converter.p_kw, unit.seen.converter.held.p_kw) == (p_kw, p_kw)
            assert not it.sim.faults

    on_fake_clock(run())


def test_a_magnitude_and_a_direction_are_driven_and_read(tmp_path):
    """As a Sungrow SH takes and gives them."""
    way = {"address": 13050, "positive": 0xBB, "negative": 0xAA, "zero": 0xCC}
    charging = [{"address": 13000, "bits": [1]}]
    map_ = {
        "function": 4,
        "write_function": 6,
        "measurements": {
            "p_kw": {"address": 13021, "scale": 0.001, "negative_when": charging},
            "v_ac_v": {"address": 5018, "scale": 0.1732},
            "frequency_hz": {"address": 5035, "scale": 0.01},
        },
        "set_points": {
            "p_kw": {"address": 13051, "type": "uint16", "scale": 0.001, "direction": way}
        },
        "settings": [{"address": 13049, "value": 2}],
    }
    (tmp_path / "map.yaml").write_text(yaml.safe_dump(map_))

    async def run():
        async with installation(small_site(str(tmp_path / "map.yaml"), **{WAIVER: True})) as it:
            await it.ask(20, settle_s=1)
            it.converter.log.clear()
            await it.ask(-5, settle_s=1)
            writes = [write for write, _ in itertools.groupby(it.converter.log)]
            assert writes[-3:] == [(13051, 0), (13050, 0xAA), (13051, 5000)]
            assert writes[:-3] in ([], [(13051, 20000)])
            assert it.converter.word(13021, 4) == approx(5000, abs=2)
            assert it.decision.converter.p_kw == approx(-5, abs=0.01) and not it.sim.faults

    on_fake_clock(run())


@pytest.mark.parametrize(
    "variants",
    [
        "101 713",
        "102 percent",
        "103 p-alone",
        "111 refuses-watts",
        "112",
        "113 713 percent p-alone",
    ],
)
def test_each_variant_of_sunspec_serves_and_fails_safe(variants):
    async def run():
        async with installation(small_site(), variants=map(SunSpecVariant, variants.split())) as it:
            await it.wait(5 if "refuses" in variants else 0.3)
            await it.ask(-15, 6)
            q_kvar = 0 if "p-alone" in variants else 6
            assert (it.plant.p_kw, it.plant.q_kvar) == approx((-15, q_kvar), abs=0.02)
            seen = it.decision
            assert (seen.converter.p_kw, seen.converter.q_kvar, seen.converter.v_ac_v) == approx(
                (-15, q_kvar, 400), abs=0.05
            )
            # 15 kW x 0.98 into 550 V behind 0.1 ohm.
            assert (seen.soc_pct, seen.battery.v_dc_v, seen.battery.i_dc_a) == approx(
                (50, 552.7, -26.6), abs=0.3
            )
            if "percent" in variants or "refuses" in variants:
                at = it.converter.model(704)
                assert (it.converter[at + 23], it.converter.scaled(at + 28, at + 56)) == (0, -50)
            assert it.plant.reverts_in_s("p_kw") <= 2 and not seen.faults
            assert (it.plant.reverts_in_s("q_kvar") < math.inf) == bool(q_kvar)

    on_fake_clock(run())


@pytest.mark.parametrize(
    ("further", "advice"),
    [
        (
            (64201, 64202),
            "only 103, 64201, 64202; these are the models of `profile: kaco-gridsave`",
        ),
        ((123, 124), "only 103, 123, 124; models 123 and 124 set only limits; what would work is"),
    ],
)
def test_a_converter_that_cannot_be_controlled_gets_advice_on_what_would_work(
    site, further, advice
):
    link = Registers(model(103), *([model_id, 1, 0] for model_id in further))
    converter = ConverterDriver(link, site.units[0].converter, lambda: None, read_only=False)
    assert advice in polled(converter).problem and not link.written


def test_of_several_dc_ports_the_battery_is_the_storage_port(site):
    def port(kind, volts, watts):  # DCA, between them, reads 0 as on a real device
        return [kind, 1, *[0] * 8, 0, volts, watts, *[0] * 8, 0, 1, 0, 0]

    totals = [0, 0, 2, 0, 2500, *[0] * 8, 0, 0, 0, 0, 0]
    dc = [714, 68, *totals, *port(0, 380, 2000), *port(1, 50, 500)]
    link = Registers(model(713, SoC=550, Pct_SF=-1, Sta=0), dc)
    assert polled(BmsDriver(link, site.units[0], read_only=True)).reading[1:4] == (55, 50, 10)

"""One bessd runs two others."""

from asyncio import sleep
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from pytest import approx

from bessd.config.site import Site
from bessd.control.plant.commands import Step, dispatch
from tests.scada.daemon import running
from tests.support import make_site, on_fake_clock, units

PORTS = (5511, 5512)


def upper_site():
    """As docs/reference/scada.md gives it: two plants, of one and of two reference units."""

    def plant(port, count):
        link = {"modbus": {"host": "127.0.0.1", "port": port}}
        return {
            "name": f"plant-{count}",
            "converter": link | {"rating_kva": 720 * count},
            "battery": link | {"energy_kwh": 490 * count},
        }

    return Site.model_validate(
        {
            "grid": {
                "nominal_voltage_v": 20_000,
                "source": {"kind": "pmu", "host": "127.0.0.1", "port": 4713},
            },
            "converter": {"nominal_voltage_v": 20_000, "dc_voltage_v": {"min": 400, "max": 1000}},
            "battery": {"nominal_voltage_v": 650, "chemistry": "nmc"},
            "units": [plant(PORTS[0], 1), plant(PORTS[1], 2)],
            "services": [],
        }
    )


@asynccontextmanager
async def cascade(faults=()):
    async with AsyncExitStack() as stack:
        lower = []
        for port, own, its_faults in zip(
            PORTS, ({"grid.source.port": 4713}, {"units": units(2)}), ((), faults), strict=True
        ):
            settings = {"listen": f"127.0.0.1:{port}", "control": True}
            site = make_site({"services": [], "scada.modbus": settings} | own)
            lower.append(await stack.enter_async_context(running(site, faults=its_faults)))
        upper = await stack.enter_async_context(running(upper_site(), simulated=False))
        await sleep(3)
        yield upper, lower


def ask(upper, p_kw, q_kvar=0):
    upper.loop.submit(dispatch([Step(600, p_kw, q_kvar)], "test"))


def total(lower):
    return tuple(map(sum, zip(*(daemon.power for daemon in lower), strict=True)))


def test_the_lower_plants_give_what_the_upper_is_asked_and_stop_when_it_dies():
    async def scenario():
        async with cascade() as (upper, lower):
            for point in ((600, 200), (-900, -100)):
                ask(upper, *point)
                await sleep(2)
                assert total(lower) == approx(point, abs=2)
                assert upper.decision.converter.p_kw == approx(point[0], abs=2)
                assert not upper.decision.faults
            upper.die()
            await sleep(4)
            assert total(lower) == approx((0, 0), abs=0.5)

    on_fake_clock(scenario())


@pytest.mark.parametrize("p_kw", [2100, -2100])
@pytest.mark.long
def test_asked_for_too_much_they_give_their_most_and_no_converter_is_zeroed(p_kw):
    async def scenario():
        async with cascade() as (upper, lower):
            ask(upper, p_kw)
            await sleep(20)
            through_kw = total(lower)[0]
            for daemon in lower:
                ask(daemon, p_kw / 3 * len(daemon.site.units))
            await sleep(2)
            assert through_kw == approx(total(lower)[0], rel=0.03)
            plants = [daemon.simulated.simulation.plant for daemon in lower]
            assert not any(unit.zeroed for plant in plants for unit in plant.units)

    on_fake_clock(scenario())


def test_the_other_plant_makes_up_for_a_unit_that_trips():
    async def scenario():
        async with cascade(["block-2:converter_alarm@8"]) as (upper, lower):
            ask(upper, 1050)
            await sleep(4)
            assert lower[1].power[0] > 650
            await sleep(5)
            assert lower[1].simulated.simulation.plant.units[1].p_kw == 0
            assert total(lower)[0] == approx(1050, abs=3)

    on_fake_clock(scenario())

"""An exception in one device's driver stops no other device."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from structlog.testing import capture_logs

from tests.simulated_run import MAPPED, METER, running
from tests.support import on_fake_clock, units

pytestmark = pytest.mark.stand_ins

ONE_GATEWAY = {
    f"u{n}": {
        "converter": {"modbus": {"port": 6000, "unit": 2 * n}},
        "battery": {"modbus": {"port": 6000, "unit": 2 * n + 1}},
    }
    for n in (1, 2)
}
TWO_UNITS = {"units": units(2, **ONE_GATEWAY)}


def defect(*_, **__):
    raise ValueError("two\nlines")


def break_member(device, member):
    """Until `device.__class__` is put back."""
    sound = type(device)
    is_property = isinstance(getattr(sound, member), property)
    device.__class__ = type(
        "Broken", (sound,), {member: property(defect) if is_property else defect}
    )
    return sound


@asynccontextmanager
async def serving(changes):
    """A site that has run for a second. Its `inputs` are what the core was given since."""
    with capture_logs() as logs:
        async with running(changes=changes) as sim:
            await sim.run_until(1)
            equipment, sim.inputs = sim.loop.equipment, []
            readings = equipment.inputs

            def spy(*arguments):
                sim.inputs.append(readings(*arguments))
                return sim.inputs[-1]

            equipment.inputs = spy
            yield sim
            assert not sim.task.done()
    (logged,) = (entry for entry in logs if "exc_info" in entry)
    assert isinstance(logged["exc_info"], ValueError)


@pytest.mark.parametrize(
    ("role", "member"),
    [
        *(("converter", m) for m in ("poll", "_keep_alive", "latest", "offer", "answers_within")),
        ("bms", "_refresh"),
    ],
)
def test_a_unit_whose_driver_raises_is_reported_and_its_neighbour_serves_on(role, member):
    async def run():
        async with serving(TWO_UNITS) as sim:
            broken, neighbour = sim.simulated.simulation.plant.units
            device = getattr(sim.loop.equipment.units[0], role)
            sound = break_member(device, member)
            await sim.run_until(2.5)
            errors = [[unit.driver_error for unit in inputs.units] for inputs in sim.inputs]
            assert {first for first, _ in errors} - {""} == {"ValueError: two lines"}
            assert not any(second for _, second in errors)
            assert neighbour.p_kw > 195  # its half of 400 kW, or more
            if member in ("poll", "latest", "offer"):  # sooner than the 2 s of its timer
                assert not any(broken.set_point.values())
            device.__class__ = sound
            await sim.run_until(3.7)
            first = sim.inputs[-1].units[0]
            assert not first.driver_error
            assert asyncio.get_running_loop().time() - device.reading.at_s < 0.2

    on_fake_clock(run())


def test_a_converter_that_cannot_be_written_is_left_to_its_timer():
    async def run():
        async with serving(MAPPED) as sim:
            break_member(sim.loop.equipment.units[0].converter, "_send")
            writes = sim.writes("converter")
            await sim.run_until(4)
            assert sim.writes("converter") == writes
            assert sim.at_zero(3.6)

    on_fake_clock(run())


def test_the_last_zero_reaches_the_other_units():
    async def run():
        async with running(changes=TWO_UNITS) as sim:
            await sim.run_until(1)
            break_member(sim.loop.equipment.units[0].converter, "zero")
            sim.loop.stop()
            await sim.run_until(1.8)
            assert sim.task.done()
            broken, neighbour = sim.simulated.simulation.plant.units
            assert any(broken.set_point.values())
            assert not any(neighbour.set_point.values())

    on_fake_clock(run())


@pytest.mark.parametrize(
    ("changes", "member"), [({}, "_measure"), ({"grid.source": METER}, "poll")]
)
def test_a_grid_source_whose_driver_raises_is_silent_until_it_works_again(changes, member):
    async def run():
        async with serving(changes) as sim:
            source = sim.loop.equipment.sources["grid"]
            device = getattr(source, "_session", source)
            sound = break_member(device, member)
            await sim.run_until(2.5)
            assert sim.faults == {"grid_silent"}
            assert sim.at_zero(2.2)
            assert "internal error in its driver: ValueError" in sim.cycles[-1].links[0].problem
            device.__class__ = sound
            await sim.run_until(8.5)
            assert sim.delivers(400, 8.4)

    on_fake_clock(run())

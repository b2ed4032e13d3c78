"""Several parties on the SunSpec server, and what outlasts their connections."""

import struct
from asyncio import sleep

import pytest
from pytest import approx

from bessd.control.plant.commands import Action, Command, Step, dispatch
from bessd.control.plant.controller import PlantController
from tests.scada import frames as at
from tests.scada.daemon import played
from tests.scada.frames import Modbus

FUNCTION, VALUE, FAILURE = 1, 3, 4
DSO, ROOM, OTHER = "127.0.0.2", "127.0.0.3", "127.0.0.4"
SLOW = {"control.period_ms": 500}
PARTIES = SLOW | {
    "parties": [
        {"name": "dso", "hosts": [DSO], "may": ["limit"], "on_loss": {"after_s": 2}},
        {
            "name": "room",
            "hosts": [ROOM],
            "may": ["operate", "dispatch"],
            "on_loss": {"after_s": 2},
        },
    ]
}
# By the published models
CONN_ST, STATE, ALM_RST, SET_OP, CELL_V_SF = at.M701 + 5, *(at.M802 + n for n in (22, 20, 50, 60))


def test_a_limit_with_no_timer_holds_until_its_own_address_or_a_release_ends_it():
    async def scenario(daemon):
        daemon.loop.submit(dispatch([Step(900, 600, None)]))
        owner, other = await Modbus.connect(host=DSO), await Modbus.connect(host=OTHER)
        assert await owner.write(at.LIMIT_ENA, "HH", 1, 2500) == 0
        assert daemon.decision.ordered.limits.export_kw == 180  # by the time of the reply
        assert await other.read(at.LIMIT_ENA, "HH") == (0, 10_000)
        assert await other.write(at.LIMIT_ENA, "HH", 0, 10_000) == 0
        owner.writer.close()
        await sleep(70)
        assert daemon.power[0] == approx(180, abs=0.2)
        daemon.loop.submit(Command(Action.RELEASE, target=f"modbus:{DSO}"))
        await sleep(2)
        assert daemon.power[0] == approx(600, abs=0.2)
        assert await (await Modbus.connect(host=DSO)).read(at.LIMIT_ENA) == 0

    played(scenario, SLOW)


def test_a_timed_limit_and_its_reversion_value_go_on_after_a_restart():
    async def before(daemon):
        master = await Modbus.connect()
        await master.write(at.LIMIT_ENA, "HHHHI", 1, 5000, 1000, 1, 20)
        return daemon.loop.controller.snapshot(retained_only=True)

    async def after(daemon):
        (controller := PlantController(daemon.site)).resume(saved, 10)
        daemon.loop.controller = controller
        await sleep(1)
        master = await Modbus.connect()
        assert await master.read(at.LIMIT_ENA, "HHHH") == (1, 5000, 1000, 1)
        assert 7 <= await master.read(at.LIMIT_RVRT_TMS + 2, "I") <= 10
        await sleep(11)
        assert await master.read(at.LIMIT_ENA, "HH") == (1, 1000)
        assert daemon.decision.ordered.orders[0].legs == ((float("inf"), 72),)

    saved = played(before, SLOW)
    played(after, SLOW)


def test_a_write_without_the_right_is_refused_and_a_loss_releases_power():
    async def scenario(daemon):
        dso, room, other = [await Modbus.connect(host=host) for host in (DSO, ROOM, OTHER)]
        assert [await each.dispatch(100) for each in (dso, other, room)] == [FUNCTION, FUNCTION, 0]
        assert await room.write(at.LIMIT_ENA, "HH", 1, 0) == FUNCTION
        assert (await dso.read(at.W_ENA), await room.read(at.LIMIT_ENA)) == (0, 0)
        await sleep(10)
        assert daemon.power[0] == approx(100, abs=0.2)
        room.writer.close()
        await sleep(4)
        assert daemon.power[0] == 0 and [p.lost for p in daemon.decision.ordered.parties] == [0, 1]

    played(scenario, PARTIES)


def test_the_right_to_operate_stops_and_starts_the_plant():
    async def scenario(daemon):
        dso, room = await Modbus.connect(host=DSO), await Modbus.connect(host=ROOM)
        for address, value in ((SET_OP, 2), (SET_OP + 1, 1), (ALM_RST, 1)):
            assert await dso.write(address, "H", value) == FUNCTION
        assert await room.write(SET_OP, "H", 3) == VALUE
        assert await room.write(SET_OP + 1, "H", 1) == await room.write(ALM_RST, "H", 1) == 0
        await sleep(2)
        for operation, shown in ((0, (1, 3, 1)), (2, (0, 1, 2)), (1, (1, 3, 1))):
            assert not operation or await room.write(SET_OP, "H", operation) == 0
            await sleep(20)
            assert tuple([await dso.read(each) for each in (CONN_ST, STATE, SET_OP)]) == shown
        assert await dso.read(CELL_V_SF, "h") == -3

    played(scenario, PARTIES)


@pytest.mark.parametrize(("unit", "function"), [(0, 3), (255, 3), (1, 3), (2, 0x83)])
def test_unit_ids_0_and_255_are_served_too(unit, function):
    async def scenario(_):
        return await (await Modbus.connect()).ask(struct.pack(">BHH", 3, 40000, 2), unit)

    assert played(scenario, SLOW)[0] == function


def test_a_write_that_the_handler_refuses_is_in_the_audit_trail_once():
    async def scenario(daemon):
        room = await Modbus.connect(host=ROOM)
        await sleep(1)
        daemon.loop.refusal = "it is handing over"
        assert await room.write(SET_OP, "H", 2) == FAILURE
        lines = [(line["party"], line["command"], line["cause"]) for line in daemon.refusals]
        assert lines == [("room", "stop", "it is handing over")]

    played(scenario, PARTIES)

"""Every type of command, its scale and its time tag, against the real loop on the fake clock."""

import struct
from asyncio import sleep
from datetime import UTC, datetime, timedelta, timezone
from unittest.mock import patch

import pytest
from pytest import approx

from tests.scada.daemon import played
from tests.scada.frames import DONE, REFUSED, Iec104, time_tag

TAGGED = 13  # from the number of a type to that of the same with a time tag
REACTIVE = {
    "services": [
        {"kind": "power_factor", "name": "cos_phi", "cos_phi": 0.95, "direction": "absorb"}
    ],
    "grid_code": {"reactive": {"modes": ["cos_phi"], "default": "cos_phi"}},
}


def normalised(count):
    return 48, struct.pack("<hB", count, 0)


def scaled(count):
    return 49, struct.pack("<hB", count, 0)


def short(value):
    return 50, struct.pack("<fB", value, 0)


def now(off_s=0, zone=UTC):
    return time_tag(datetime.now(zone) + timedelta(seconds=off_s))


async def sent(master, address, command, tag=b""):
    kind, element = command
    return await master.causes(kind + TAGGED * bool(tag), address, element + tag)


def ordered(daemon):
    return {str(order.quantity): order.value for order in daemon.decision.ordered.orders}


def iec104(**settings):
    return {"scada.iec104": {"control": True} | settings}


@pytest.mark.parametrize("tag", [bytes, now])
def test_each_type_is_carried_out_and_comes_back_as_feedback(tag):
    async def scenario(daemon):
        master = await Iec104.connect()
        for address, command, order, feedback in (  # the rating is 720 kVA, and 100 % is 600 kW
            (2001, normalised(-16384), {"p_set_kw": -360}, {3001: -360}),
            (2001, normalised(32767), {"p_set_kw": 720}, {3001: 720}),
            (2002, normalised(-32768), {"q_set_kvar": -720}, {3002: -720}),
            (2001, scaled(-123), {"p_set_kw": -123}, {3001: -123}),
            (2002, short(0.1), {"q_set_kvar": 0.1}, {3002: 0.1}),
            (2003, short(150), {"export_limit_kw": 150}, {3003: 150, 3006: 25}),
            (2006, scaled(60), {"export_limit_kw": 360}, {3003: 360, 3006: 60}),
            (2007, normalised(8192), {"import_limit_kw": 150}, {3004: 150, 3007: 25}),
            (2101, (45, b"\1"), {"pause": 1}, {3101: 1}),
            (2101, (46, b"\1"), {"pause": None}, {3101: 0}),
            (2101, (46, b"\2"), {"pause": 1}, {3101: 1}),
            (2101, (45, b"\0"), {"pause": None}, {3101: 0}),
        ):
            assert await sent(master, address, command, tag()) == DONE
            assert {name: ordered(daemon).get(name) for name in order} == order
            await sleep(0.2)
            assert {each: master.shown(each)[-1] for each in feedback} == approx(feedback)
        assert len(ordered(daemon)) == 4 and master.shown(3001)[0] is None

    played(scenario, {"grid_code.rated_kw": 600})


def test_megawatts_in_the_consumers_sign_convention():
    async def scenario(daemon):
        master = await Iec104.connect()
        assert await sent(master, 2001, normalised(16384)) == DONE
        assert ordered(daemon) == {"p_set_kw": -360}
        assert await master.set(2001, -0.25) == await sent(master, 2006, scaled(505)) == DONE
        assert ordered(daemon) == {"p_set_kw": 250, "export_limit_kw": 363.6}  # 50.5 % of 720
        await sleep(2)
        values = await master.interrogated()
        assert [values[n] for n in (7, 3001, 3006)] == approx([-0.25, -0.25, 50.5], abs=0.001)
        before = master.shown(7)
        await master.set(2001, -0.29), await sleep(2)
        assert master.shown(7) == before
        await master.set(2001, -0.31), await sleep(2)
        assert master.shown(7)[-1] < -0.3

    points = {
        "p_kw": {"address": 7, "scale": -0.001, "deadband": 50},
        "p_set_kw": {"scale": -0.001},
        "export_limit_pct": {"scale": 10},
        "export_limit_pct_feedback": {"scale": 1},
    }
    played(scenario, iec104(points=points))


def test_the_reactive_mode_and_the_power_factor():
    async def scenario(daemon):
        master = await Iec104.connect()
        assert (master.shown(3008), master.shown(3009)) == ([1], [approx(-0.95)])
        for wrong in (normalised(0), short(2), short(0.5), scaled(-1)):
            assert await sent(master, 2008, wrong) == REFUSED
        assert await master.set(2009, 1.1) == REFUSED and not ordered(daemon)
        assert await sent(master, 2008, scaled(0)) == DONE
        assert await sent(master, 2009, normalised(-30720)) == DONE
        assert ordered(daemon) == {"q_mode": 0, "cos_phi_set": -0.9375}
        values = await master.interrogated()
        assert (values[3008], values[3009]) == (0, -0.9375)

    played(scenario, REACTIVE)


@pytest.mark.parametrize(
    "wrong",
    [
        lambda: now(-40),
        lambda: now(40),
        lambda: time_tag(datetime.now(UTC), flags=0x80),
        lambda: bytes(7),
        lambda: b"\xff" * 7,
    ],
)
def test_with_a_wrong_time_tag_a_command_can_only_restrict_the_plant(wrong):
    async def scenario(daemon):
        master = await Iec104.connect()
        for address, command, causes in (
            (2001, short(10), REFUSED),
            (2003, short(500), DONE),
            (2003, short(501), REFUSED),
            (2006, short(50), DONE),
            (2006, short(51), REFUSED),
            (2101, (45, b"\1"), DONE),
            (2101, (45, b"\0"), REFUSED),
        ):
            assert await sent(master, address, command, wrong()) == causes
        assert ordered(daemon) == {"export_limit_kw": 360, "pause": 1}
        assert await master.causes(45, 2101, b"\0") == DONE
        await sleep(3)
        assert daemon.status.verdict.level == "warning"
        assert "time tag" in daemon.status.verdict.detail and "UTC" in daemon.status.warnings[0]
        assert await sent(master, 2003, short(501), now(-20)) == DONE
        assert daemon.status.verdict.level == "good" and not daemon.status.warnings
        assert "time tag" in daemon.refusals[0]["cause"]

    played(scenario, iec104(max_command_age_s=30))


def test_a_late_limit_loosens_neither_one_that_is_under_way_nor_a_partners():
    async def scenario(daemon):
        master, partner = await Iec104.connect(), await Iec104.connect(host="127.0.0.9")
        master.request(50, 2003, short(100)[1])
        assert await sent(master, 2003, short(200), now(-999)) != DONE
        await sleep(0.2)
        assert [asdu.cause for asdu in master.asdus if asdu.type == 63] == REFUSED
        master.writer.close()
        await sleep(3)
        assert await sent(partner, 2003, short(200), now(-999)) == REFUSED
        assert ordered(daemon) == {"export_limit_kw": 100}

    played(scenario)


def test_time_tags_are_in_the_configured_zone_in_both_directions():
    async def scenario(_):
        master = await Iec104.connect()
        assert await sent(master, 2001, short(5), now()) == REFUSED
        assert await sent(master, 2001, short(5), now(zone=india)) == DONE
        await sleep(1)
        local = datetime.now(india).replace(tzinfo=None)
        assert abs(master.asdus[-1].time() - local) < timedelta(minutes=1)

    india = timezone(timedelta(hours=5.5))
    played(scenario, iec104(time_zone="Asia/Kolkata", time_tags=True))


@pytest.mark.parametrize(("utc_hour", "summer_time"), [(0, 0x80), (1, 0)])
def test_the_hour_that_comes_twice_is_understood_and_told_apart(utc_hour, summer_time):
    async def scenario(_):
        master = await Iec104.connect()
        assert await sent(master, 2001, short(5), time_tag(local)) == DONE
        first = next(asdu for asdu in master.asdus if asdu.type == 36)
        assert (first.time(), first.body[-4] & 0x80) == (local, summer_time)

    local, wall = datetime(2027, 10, 31, 2, 30), datetime(2027, 10, 31, utc_hour, 30, tzinfo=UTC)
    with patch("time.time", wall.timestamp):
        played(scenario, iec104(time_zone="Europe/Berlin", time_tags=True))


def test_commands_that_are_sent_together_reach_one_cycle():
    async def scenario(daemon):
        master = await Iec104.connect()
        for address in (2001, 2002, 2003, 2004):
            master.request(50, address, short(100)[1])
        await sleep(0.3)
        counts = {len(cycle.decision.ordered.orders) for cycle in daemon.cycles}
        assert counts == {0, 4}
        assert [asdu.cause for asdu in master.asdus if asdu.type == 50] == 4 * DONE

    played(scenario)

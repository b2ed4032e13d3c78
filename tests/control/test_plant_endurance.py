"""How long a plant lasts: the policy and the forecast, against a linear program."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from bessd.checks.capacity import shortfalls
from bessd.control.plant.allocation import allocate
from bessd.control.plant.endurance.shares import lasts_together_s
from bessd.control.readings import Point
from bessd.control.unit.endurance import Leg
from bessd_sim.closed_loop import ClosedLoop
from tests.control.stores import availability_of, site_of, store
from tests.services.harness import sold
from tests.support import make_site, pause, units


def longest_s(most_kw, kw_s, legs, last_kw):
    """With foresight: the legs in full, and then `last_kw` for as long as can be."""
    count, parts = len(most_kw), len(legs) + 1
    # The unknowns are each unit's energy in each leg, and the length of the last leg.
    by_leg = np.kron(np.eye(parts), np.ones(count))
    met = np.column_stack((by_leg, [0] * len(legs) + [-last_kw]))
    stored = np.column_stack((np.tile(np.eye(count), parts), np.zeros(count)))
    powered = np.column_stack((np.eye(parts * count)[-count:], -most_kw))
    bounds = [(0, kw * for_s) for _, for_s in legs for kw in most_kw] + [(0, None)] * (count + 1)
    result = linprog(
        [0] * (parts * count) + [-1],
        A_ub=np.vstack((stored, powered)),
        b_ub=[*kw_s, *np.zeros(count)],
        A_eq=met,
        b_eq=[p_kw * for_s for p_kw, for_s in legs] + [0],
        bounds=bounds,
    )
    return sum(for_s for _, for_s in legs) + result.x[-1]


def drawn(seed):
    rng = np.random.default_rng(seed)
    count, sign = rng.integers(2, 7), (-1) ** seed
    most_kw = rng.uniform(100, 1000, count).round()
    kwh, socs = (most_kw * rng.uniform(0.5, 2, count)).round(), rng.uniform(30, 70, count)
    units = availability_of(list(map(store, most_kw.tolist(), kwh.tolist())), socs.tolist())
    return rng, units, sign, most_kw, 3600 * kwh / 80, 40 + sign * (socs - 50)


@pytest.mark.parametrize("seed", range(4))
def test_full_power_lasts_within_3_pct_of_what_foresight_could_do(seed):
    rng, units, sign, most_kw, kw_s_per_pct, left_pct = drawn(seed)
    dt_s, full_kw = 5.0, 0.9 * most_kw.sum()
    legs = [(rng.uniform(0.2, 0.6) * full_kw, 400.0) for _ in range(3)]
    best_s = longest_s(most_kw, kw_s_per_pct * left_pct, legs, full_kw)

    t_s = 0.0
    while True:
        p_kw = legs[int(t_s // 400)][0] if t_s < 1200 else full_kw
        socs = (50 + sign * (left_pct - 40)).tolist()
        now = [o._replace(now=o.now._replace(soc_pct=s)) for o, s in zip(units, socs, strict=True)]
        solution, shares = allocate(Point(sign * p_kw, 0.0), now)
        if abs(solution.point.p_kw) < p_kw - 0.1:
            break
        left_pct = left_pct - dt_s * np.abs([share.point.p_kw for share in shares]) / kw_s_per_pct
        t_s += dt_s
    assert 0.97 * best_s <= t_s <= best_s + 2 * dt_s


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("share", [0.2, 0.7, 0.99])
def test_the_forecast_is_the_linear_programs(seed, share):
    _, units, sign, most_kw, kw_s_per_pct, left_pct = drawn(seed)
    p_kw = share * most_kw.sum()
    best_s = longest_s(most_kw, kw_s_per_pct * left_pct, [], p_kw)
    assert lasts_together_s(units, (Leg(sign * p_kw, math.inf),)) == approx(best_s, rel=0.01)


def test_a_load_that_falls_lasts_as_the_energy_allows():
    units = availability_of([store(500, 400), store(500, 200)], [50, 50])
    # Of 300 kWh, 600 kW for 10 min leave 200 kWh, which is an hour at 200 kW.
    assert lasts_together_s(units, (Leg(600, 600), Leg(200, math.inf))) == approx(4200, rel=0.01)


def test_more_power_than_the_units_have_lasts_no_time():
    units = availability_of([store(500, 400)] * 2, [50, 10])
    assert lasts_together_s(units, (Leg(501, math.inf),)) == 0
    assert lasts_together_s(units, (Leg(500, math.inf),)) == approx(200 / 500 * 3600, rel=0.01)


def flat(capacity_kw, **more):
    return sold("frequency_curve", capacity_kw, curve=[[49.9, 1], [50.1, -1]], **more)


def test_the_forecast_holds_where_the_dc_window_ends_a_run():
    site = make_site({"units": units(3), "services": [flat(1300)], "control.period_ms": 1000})
    loop = ClosedLoop(site, [35, 50, 65])
    for _ in range(20):
        promised_s = loop.cycle(50.0).decision.plan.endurance.discharge_s
    lasted_s = 0
    while loop.cycle(49.9).decision.solution.limit == "none":
        lasted_s += 1
    assert promised_s == approx(lasted_s, rel=0.05)


def endurance_s(loop):
    return [loop.cycle(50.0).decision.plan.endurance for _ in range(40)][-1]


@pytest.mark.parametrize(
    ("services", "both_s", "one_s"), [([flat(400)], 2700, 1800), ([], 720, 1440)]
)
def test_endurance_is_that_of_the_units_in_service(services, both_s, one_s):
    """With nothing sold it is at their rated power, which ends with the smaller store."""
    site = site_of([store(500, 400), store(500, 200)], {"services": services})
    loop = ClosedLoop(
        site,
    )
    assert endurance_s(loop) == approx((both_s, both_s), rel=0.01)
    loop.submit(pause(60, "block-2"))
    assert endurance_s(loop) == approx((one_s, one_s), rel=0.01)


def test_what_is_sold_past_a_limit_lasts_no_time():
    connection = {"meter": {"modbus": {"host": "127.0.0.1", "port": 7000}}, "export_limit_kw": 300}
    site = site_of([store(500, 400)] * 2, {"services": [flat(400)], "connection": connection})
    assert endurance_s(ClosedLoop(site)) == approx((0, 3600), rel=0.01)


METER = {"meter": {"modbus": {"host": "127.0.0.1", "port": 7000}}}


@pytest.mark.parametrize(
    ("entry", "connection", "warning"),
    [
        (flat(1400), {}, None),
        (flat(1600), {}, "1600 kW of discharging must be kept for frequency_curve"),
        (flat(600, endurance_min=55), {}, None),
        (flat(600, endurance_min=65), {}, "it lasts 60 min"),
        (flat(900), METER | {"import_limit_kw": 800}, "connection.import_limit_kw is 800"),
        (flat(1490), METER | {"regulate": True, "losses": {"idle_kw": 30}}, "about 1470 kW"),
    ],
)
def test_check_sizes_the_whole_plant(entry, connection, warning):
    stores = [store(1000, 1000), store(500, 200)]
    found = list(shortfalls(site_of(stores, {"services": [entry], "connection": connection})))
    assert warning in found[0] if warning else not found


def test_a_unit_at_its_current_limit_still_counts_at_less():
    """At all that its BMS allows it soon fails, since its voltage falls."""
    sheet = {"energy_kwh": 1000, "nominal_voltage_v": 700, "chemistry": "nmc"}
    listed = units(2, u1={"battery": sheet | {"energy_kwh": 4000}}, u2={"battery": sheet})
    loop = ClosedLoop(make_site({"units": listed, "services": [flat(600, endurance_min=15)]}), 60)
    loop.wires[0].inject({"bms_current_limit": 400})
    # The first gives at least 400 A at 600 V. The second has 500 kWh, less losses, for the rest.
    assert endurance_s(loop).discharge_s > 0.85 * 500 / (600 - 240) * 3600

"""The status shows the chain of stages, and is never green while one of them cuts."""

import math
import re
from pathlib import Path

import pytest
from pytest import approx

from bessd.control.faults import Fault
from bessd.control.plant.commands import HTTP, PLANT_STOP, Quantity, Step, dispatch, order
from bessd.control.plant.stages import Cause, Restriction, Stage, Stages
from bessd.control.readings import ZERO
from bessd.control.solver.feasible import Limit
from bessd.monitoring.status.advice import Adviser
from bessd.monitoring.status.causes import MEANINGS, cause_text
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.services.harness import site_with, sold
from tests.support import make_site, pause, units
from tests.web.conftest import cycles_at_400_kw, cycles_of, metered
from tests.web.test_advice import commands_in
from tests.web.test_connection import shown
from tests.web.test_orders import after

SCADA = "iec104", "10.0.1.7"


def running(site, *commands, faults=(), soc_pct=50):
    loop = ClosedLoop(site, soc_pct)
    loop.inject(scenario_from(faults).on(site), 0)
    for command in commands:
        loop.submit(command)
    return loop


def test_a_dispatch_that_a_limit_takes_from_beside_fcr_names_the_party():
    limit = order(Quantity.EXPORT_LIMIT, 200, 600, *SCADA)
    loop = running(site_with(sold("fcr_ce", 400)), dispatch([Step(600, 800, 0)]), limit)
    status, text, _, _ = after(loop, 2)
    assert [stage.name for stage in status.stages] == [
        *("orders", "baseline", "services", "grid_code", "regulation", "limits", "units")
    ]
    assert [stage.p_kw for stage in status.stages] == [800, *[0] * 6]
    assert [stage.limit for stage in status.stages] == [None, "export", *[None] * 5]
    cause = "the limit on export of 200 kW, set by iec104 from 10.0.1.7."
    assert cause in status.stages[1].cause and f"Cut by {cause}" in status.verdict.detail
    assert status.verdict.level == "warning"
    assert status.verdict.detail.startswith("Ordered 800 kW; granted 0 kW.")
    assert re.search(rf"\norders +800 +0\nbaseline +0 +0  Cut by {cause}", text)
    assert (status.can_discharge_kw, status.can_charge_kw) == approx((200, 1000), abs=1)
    assert status.units[0].can_discharge_kw == approx(1000, abs=1)


@pytest.mark.parametrize(
    ("changes", "commands", "soc_pct", "cause"),
    [
        ({}, [order(Quantity.IMPORT_LIMIT, 200, 600, *SCADA)], 50, "import of 200 kW, set by iec"),
        ({"connection.export_limit_kw": 300}, [], 50, "export of 300 kW, set in the site file"),
        ({"control.max_request_kva": 350}, [], 50, "control.max_request_kva of 350 kVA"),
        ({}, [], 9, "Only 0 kW can be given"),
    ],
)
def test_a_sold_service_that_could_not_be_delivered_is_a_warning(changes, commands, soc_pct, cause):
    loop = running(site_with(sold("fcr_ce", 400), changes=changes), *commands, soc_pct=soc_pct)
    verdict = after(loop, 1)[0].verdict
    assert verdict.level == "warning"
    assert "is sold as fcr_ce" in verdict.detail and cause in verdict.detail


@pytest.mark.parametrize(("set_kw", "level"), [(-300, "good"), (-500, "warning")])
def test_an_afrr_set_point_beyond_what_is_sold_is_a_warning(set_kw, level):
    loop = running(site_with(sold("afrr", 300)), order(Quantity.AFRR, set_kw, 600))
    assert after(loop, 1)[0].verdict.level == level


@pytest.mark.parametrize("stage", Stages._fields[1:])
def test_no_cause_at_any_stage_is_green_or_unnamed(site, stage):
    cycle = cycles_at_400_kw()[-1]
    for limit in {*Limit, *Restriction} - {Limit.NONE}:
        stages = cycle.decision.stages._replace(**{stage: Stage(ZERO, Cause(limit, 70.0))})
        status = shown(site, [cycle._replace(decision=cycle.decision._replace(stages=stages))])[0]
        assert status.verdict.level != "good" and MEANINGS[limit] in status.verdict.headline
        assert [(s.name, s.limit) for s in status.stages if s.cause] == [(stage, limit)]


def test_a_ramp_is_named_with_its_rate_and_units_by_their_names():
    site = make_site({"units": units(2), "control.ramp_kw_per_s": 500})
    loop = running(site, dispatch([Step(600, 3000, 0)]), faults=["bms_current_limit=100"])
    stages = {stage.name: stage.cause for stage in after(loop, 1)[0].stages}
    assert stages["services"] == "Cut by the ramp rate of 500 kW/s."
    assert stages["units"] == "Cut by the BMS's current limit, at block-1 and block-2."


def test_one_converter_is_shown_no_stage_that_it_does_not_have(site):
    text = shown(site, cycles_at_400_kw())[1]
    rows = re.findall(r"^(\w+) +\d+ +\d+$", text, re.M)
    assert rows == ["orders", "baseline", "services", "converter", "measured"]


@pytest.mark.parametrize("frequency_hz", [49.95, 50.05])
def test_a_silent_meter_is_the_cause_and_no_limit_is_infinite(frequency_hz):
    site = metered(0, export_limit_kw=900)[0]
    loop, cycles = running(site, dispatch([Step(600, -100, 0)])), []
    scenario = scenario_from(["meter_silent@2"]).on(site)
    for tick in range(80):
        loop.inject(scenario, tick / 10)
        cycles.append(loop.cycle(frequency_hz))
    status, text, logs, _ = shown(site, cycles)
    assert "meter" in status.verdict.headline and "meter_silent" in status.stages[1].cause
    assert not re.search(r"\binf\b", text + str(status) + str(logs))
    unset = cause_text(Cause(Limit.IMPORT, math.inf), cycles[-1].decision)
    assert unset == "Cut by the fault meter_silent."


def flags_of(remedy):
    return [" ".join(words[4:]) for words in commands_in(remedy)]


def test_a_trip_among_60_is_named_with_a_reset_and_then_a_start():
    site = make_site({"units": units(60)})
    status = after(running(site, faults=["block-37:converter_trip"]), 0)[0]
    assert "block-37: tripped: the converter reports a fault or an alarm" in status.verdict.detail
    for each in (status.verdict, *status.faults):
        assert flags_of(each.remedy) == ["--reset --unit block-37", "--start --unit block-37"]
    assert "first set http.token_file" in status.verdict.remedy


@pytest.mark.parametrize(
    ("masters", "flags"),
    [
        ([PLANT_STOP, PLANT_STOP], "--start"),
        ([HTTP, PLANT_STOP, PLANT_STOP], "--start"),
        ([PLANT_STOP, HTTP], "--start --unit block-1"),
        ([HTTP, HTTP], "--start --unit block-1"),
    ],
)
def test_units_that_were_stopped_by_name_are_started_by_name(masters, flags):
    stops = [
        order(Quantity.STOP, 1, math.inf, m, unit=f"block-{n}") for n, m in enumerate(masters, 1)
    ]
    status, text, _, _ = after(running(make_site({"units": units(len(masters))}), *stops), 1)
    assert "stopped by" in status.verdict.headline and text.count("  stopped by command") == len(
        masters
    )
    assert flags_of(status.verdict.remedy) == [flags]
    assert status.orders == []  # a client would take these for the whole plant's


def test_a_latch_of_the_whole_plant_is_reset_with_no_unit_and_a_dry_run_says_what_it_lacks():
    cycle, site = cycles_of(4)[5], make_site({"units": units(4), "http.token_file": "token"})

    def remedy(fault, dry_run=False):
        own = tuple(unit._replace(faults=frozenset({fault})) for unit in cycle.decision.units[:2])
        now = cycle.decision._replace(units=own + cycle.decision.units[2:])
        return Adviser(now, site, Path("/a b/site.yaml"), dry_run).remedy(fault)

    assert "`bessd dispatch -c '/a b/site.yaml' --reset`" in remedy(Fault.METER_REVERSED)
    assert remedy(Fault.POWER_REVERSED).endswith("--unit block-1`. Do the same for block-2.")
    assert remedy(Fault.BATTERY_STOPPED, dry_run=True).endswith("without --dry-run.")


def test_a_plant_paused_unit_by_unit_resumes_with_the_first():
    loop = running(make_site({"units": units(2)}), pause(100, "block-1"), pause(31, "block-2"))
    assert after(loop, 1)[0].verdict.detail == "Service resumes by itself in 30 s."


def test_the_exception_behind_an_internal_error_is_logged_once(site):
    cycle = cycles_at_400_kw()[-1]
    faults = frozenset({Fault.INTERNAL_ERROR})
    unit = cycle.decision.units[0]._replace(faults=faults, error="KeyError('x') at a.py:3")
    failed = cycle._replace(decision=cycle.decision._replace(faults=faults, units=(unit,)))
    logs = shown(site, [cycle, failed, failed, failed])[2]
    assert [x["cause"] for x in logs if x["event"] == "internal error"] == [unit.error]

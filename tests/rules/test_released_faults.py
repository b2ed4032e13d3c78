"""Faults that a release had, where features meet. Each now has the right result.

Each is then put back by a patch, to show that the rules' checkers would have caught it.
"""

import math

import pytest
from pytest import approx

from bessd.config.site import load_site
from bessd.control.faults import Fault
from bessd.control.plant import chain, redistribution
from bessd.control.plant.commands import Step, dispatch
from bessd.control.plant.connection import ConnectionPoint
from bessd.control.plant.controller import PlantController
from bessd.control.plant.endurance.monitor import EnduranceMonitor
from bessd.control.plant.grid import GridSupervision
from bessd.control.plant.limiter import limited, within_range
from bessd.control.services.scheduler import ServiceScheduler
from bessd.control.unit.controller import UnitController
from bessd_sim.closed_loop import ClosedLoop
from bessd_sim.faults.scenario import scenario_from
from tests.control.stores import site_of, store
from tests.rules import rules
from tests.rules.draw import Reload, draw
from tests.rules.run import run, through_json
from tests.support import ROOT, make_site, pause, reset

METER = {"meter": {"modbus": {"host": "127.0.0.1", "port": 7000}}}
UNTABLED = {"services": [], "control.method": "optimizer"}


def play(loop, seconds, off_hz=0.0, voltage_pu=1.0):
    cycles = range(round(seconds / loop.period_s))
    return [loop.cycle(50 + off_hz, voltage_pu).decision for _ in cycles]


def reload(loop, site):
    old, loop.controller = loop.controller, PlantController(site)
    loop.controller.reload(old.snapshot())
    loop.change_period(site.control.period_s)


def test_a_defence_by_a_misscaled_meter_stays_within_the_cap():
    connection = METER | {"export_limit_kw": 300, "defend_limits": True}
    site = make_site(UNTABLED | {"connection": connection, "control.max_request_kva": 72})
    loop = ClosedLoop(site)
    loop.inject(scenario_from(["other_generation_kw=100", "meter_scale=10"]))
    assert max(decision.set_point.s_kva for decision in play(loop, 45)) == approx(72, abs=0.01)


def test_a_limit_below_what_is_sold_is_no_reason_to_charge():
    site = load_site(ROOT / "config/sites/german.yaml")
    connection = site.connection.model_copy(update={"export_limit_kw": 2700})
    control = site.control.model_copy(update={"method": "optimizer", "period_ms": 500})
    loop = ClosedLoop(site.model_copy(update={"connection": connection, "control": control}))
    decisions = play(loop, 120)
    assert {decision.stages.services.output for decision in decisions} == {(0, 0)}
    assert decisions[-1].state == "serving"
    assert decisions[-1].plan.endurance.discharge_s == 0  # the limit shows here instead


def four_units(changes=None):
    droop = {"kind": "frequency_droop", "kw_per_hz": 6000}
    return site_of([store(500, 5000)] * 4, UNTABLED | {"services": [droop]} | (changes or {}))


def test_with_no_grid_source_the_others_serve_when_the_first_converter_falls_silent():
    loop = ClosedLoop(four_units({"grid": {}}))
    play(loop, 2, -0.1)
    loop.wires[0].inject({"converter_silent": 1})
    decisions = play(loop, 5, -0.1)
    assert {unit.state for decision in decisions for unit in decision.units[1:]} == {"serving"}
    assert [unit.p_kw for unit in loop.plant.units] == approx([0, 200, 200, 200], abs=1)


def test_an_exception_in_a_driver_latches_that_unit():
    loop = ClosedLoop(four_units())
    play(loop, 2, -0.1)
    inputs = loop.read(49.9, 1.0)
    first = inputs.units[0]._replace(driver_error="KeyError: 'W'")
    loop.advance(loop.controller.step(inputs._replace(units=(first, *inputs.units[1:]))))
    unit = play(loop, 3, -0.1)[-1].units[0]
    assert (unit.state, unit.faults) == ("latched", {Fault.INTERNAL_ERROR})
    assert unit.error == "KeyError: 'W'"
    assert [unit.p_kw for unit in loop.plant.units] == approx([0, 200, 200, 200], abs=1)


def test_a_reload_of_the_response_time_makes_no_step_in_q():
    def site(response_time_s):
        entry = {"kind": "volt_var", "response_time_s": response_time_s}
        return make_site(UNTABLED | {"services": [entry]})

    loop, q_kvar = ClosedLoop(site(1)), -0.44 * 720 * (1.06 - 1.02) / (1.08 - 1.02)  # -211
    assert play(loop, 5, voltage_pu=1.06)[-1].set_point.q_kvar == approx(q_kvar, abs=0.5)
    reload(loop, site(6))
    after = [decision.set_point.q_kvar for decision in play(loop, 2, voltage_pu=1.06)]
    assert after == approx([q_kvar] * 20, abs=0.5)


def test_after_a_reload_the_redistribution_goes_by_the_new_period():
    """A unit takes up its share over 4 s, and its first step is that of one period."""
    loop = ClosedLoop(four_units())
    play(loop, 2, -0.1)
    reload(loop, four_units({"control.period_ms": 1000}))
    loop.submit(pause(1.5, "block-1"))
    shares_kw = [decision.units[0].solution.point.p_kw for decision in play(loop, 6, -0.1)]
    assert shares_kw == approx([0, 0, 37.5, 75, 112.5, 150], abs=2)


def test_the_meters_latch_outlasts_a_units_reset_and_a_restart():
    site = four_units({"connection": METER | {"regulate": True}})
    loop = ClosedLoop(site)
    loop.inject(scenario_from(["meter_reversed"]))
    loop.submit(dispatch([Step(5, p_kw, 0) for p_kw in (800, -800) * 4]))
    assert Fault.METER_REVERSED in play(loop, 45)[-1].faults
    loop.inject(scenario_from())
    loop.submit(reset("block-1"))
    assert {unit.state for unit in play(loop, 3)[-1].units} == {"latched"}
    saved, loop.controller = through_json(loop.controller.snapshot(True)), PlantController(site)
    loop.controller.resume(saved, 0.1)
    assert Fault.METER_REVERSED in play(loop, 3)[-1].faults
    loop.submit(reset())
    assert play(loop, 3)[-1].state == "serving"


def after(patch, kind, name, then):
    """Let `then(self, result, *arguments)` have the last word on a method."""
    method = getattr(kind, name)
    patch.setattr(kind, name, lambda self, *a, **k: then(self, method(self, *a, **k), *a))


def the_defence_comes_after_the_cap(patch):
    def cap_first(point, bounds):
        capped = limited(point, bounds._replace(low_kw=-math.inf, high_kw=math.inf))
        return capped._replace(p_kw=within_range(capped.p_kw, bounds))

    patch.setattr(chain, "limited", cap_first)
    patch.setattr(redistribution, "share_allowed", lambda total, bounds: 1.0)
    return lambda case: case.site.connection.defend_limits and case.site.control.max_request_kva


def a_limit_counts_as_an_empty_store(patch):
    after(patch, EnduranceMonitor, "_of", lambda self, both, *_: (both[1], both[1]))
    return lambda case: case.site.services and case.site.connection.export_limit_kw


def the_first_converter_is_the_grid_source(patch):
    patch.setattr(GridSupervision, "_of_converters", lambda *_: None)
    return lambda case: case.site.grid.source.kind == "converter" and has(case, "converter_silent")


def an_exception_stops_every_unit(patch):
    """As when the daemon exited."""

    def stop_all(self, result, inputs, *_):
        for unit in self.units if any(own.driver_error for own in inputs.units) else ():
            unit.fail(inputs.time_s, "exited")
        return result

    after(patch, PlantController, "_observe", stop_all)
    return lambda case: has(case, "driver_raises")


def an_exception_latches_nothing(patch):
    patch.setattr(UnitController, "fail", lambda *_: None)
    return lambda case: has(case, "driver_raises") and not has(case, "solver_raises")


def a_changed_service_starts_afresh(patch):
    def unchanged_only(self, found, states):
        return {key: state for key, state in found.items() if key in states}

    after(patch, ServiceScheduler, "_matched", unchanged_only)
    return lambda case: happens(case, Reload) and "volt_var" in [e.kind for e in case.site.services]


def a_reload_keeps_the_old_period(patch):
    def keep(self, result, snapshot):
        self._redistribution._period_s = snapshot["period_s"]

    def with_period(self, snapshot, *_):
        return snapshot | {"period_s": self.site.control.period_s}

    after(patch, PlantController, "snapshot", with_period)
    after(patch, PlantController, "reload", keep)

    def suits(case):
        reloaded = [event.site for _, event in case.events if isinstance(event, Reload)]
        changed = any(site.control.period_s != case.site.control.period_s for site in reloaded)
        return changed and len(case.site.units) > 1 and has(case, "converter_silent")

    return suits


def a_units_reset_clears_the_meters_latch(patch):
    def also_the_meter(self, result, now_s, command):
        if command.action == "reset":
            self._connection.reset()
        return result

    after(patch, PlantController, "_carry_out", also_the_meter)
    return lambda case: has(case, "meter_reversed")


def a_restart_clears_the_meters_latch(patch):
    after(
        patch, PlantController, "resume", lambda self, *_: ConnectionPoint.reset(self._connection)
    )
    return lambda case: has(case, "meter_reversed")


def has(case, fault):
    return any(injection.fault == fault for injection in case.scenario.faults)


def happens(case, kind):
    return any(isinstance(event, kind) for _, event in case.events)


@pytest.mark.stand_ins
@pytest.mark.parametrize(
    ("put_back", "rule", "words", "first_seed"),
    [
        (the_defence_comes_after_the_cap, 1, "is sent", 144),
        (a_limit_counts_as_an_empty_store, 4, "asks for", 14),
        (the_first_converter_is_the_grid_source, 5, "GRID_SILENT", 40),
        (an_exception_stops_every_unit, 5, "is latched", 12),
        (an_exception_latches_nothing, 5, "is serving", 12),
        (a_changed_service_starts_afresh, 3, "volt_var gives", 0),
        (a_reload_keeps_the_old_period, 8, "differs", 46),
        (a_units_reset_clears_the_meters_latch, 6, "meter_reversed is gone", 262),
        (a_restart_clears_the_meters_latch, 6, "meter_reversed is gone", 262),
    ],
)
def test_the_rules_catch_it(put_back, rule, words, first_seed):
    """The first seed shows it today. The search goes on, so that a change of the draws is cheap."""
    with pytest.MonkeyPatch.context() as patch:
        suits, message = put_back(patch), ""
        for case in filter(suits, map(draw, range(first_seed, first_seed + 200))):
            try:
                rules.check(case, run(case), [rule])
            except AssertionError as error:
                if words in (message := str(error).partition("But: ")[2].splitlines()[0]):
                    break
    assert words in message
    rules.check(case, run(case), [rule])  # so it was the patch

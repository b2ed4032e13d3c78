"""An exception in one unit's logic latches that unit, and a wrong answer passes no bound."""

import math

import pytest
from pytest import approx

from bessd.control.faults import Fault
from bessd.control.plant import allocation
from bessd.control.plant.commands import Step, dispatch
from bessd.control.plant.endurance import shares
from bessd.control.readings import Point
from bessd.control.solver.solver import Solver
from bessd.control.unit import controller
from bessd_sim.closed_loop import ClosedLoop
from tests.control.stores import site_of, store
from tests.support import reset


def running(count, changes=None, asked=(600, 0)):
    changes = {"services": [], "control.method": "optimizer"} | (changes or {})
    loop = ClosedLoop(site_of([store(500 - n, 5000) for n in range(count)], changes))
    loop.submit(dispatch([Step(3600, *asked)]))
    play(loop, 1)
    return loop


def play(loop, seconds):
    return [loop.cycle(50.0).decision for _ in range(round(seconds / loop.period_s))]


def break_for(patch, unit, modules, name):
    """The function raises whenever it is given this unit's limits, or their curves."""
    function, rules = getattr(modules[0], name), unit.solver.rules

    def broken(*arguments):
        if any(argument is rules or argument is rules.capability for argument in arguments):
            raise ZeroDivisionError("injected")
        return function(*arguments)

    for module in modules:
        patch.setattr(module, name, broken)


@pytest.mark.stand_ins
@pytest.mark.parametrize(
    ("modules", "name"),
    [
        ([controller], "power_range"),
        ([allocation], "FeasibleSet"),
        ([shares, allocation], "lasts_s"),
        ([controller], "safe_writes"),
    ],
    ids=["observe", "allocation", "endurance", "send"],
)
def test_an_exception_latches_its_unit_until_the_reset(modules, name):
    loop = running(3, {"control.period_ms": 250})
    with pytest.MonkeyPatch.context() as patch:
        break_for(patch, loop.controller.units[1], modules, name)
        decisions = play(loop, 20)
    for decision in decisions:
        sent_kw = sum(dict(unit.writes)["p_kw"] for unit in decision.units)
        assert (decision.set_point.p_kw, decision.stages.units.output.p_kw) == approx([sent_kw] * 2)
        assert sent_kw > 599 or decision.stages.units.cause.units == ("block-2",)
        assert decision.units[0].state == decision.units[2].state == "serving"
    unit = play(loop, 2)[-1].units[1]
    assert (unit.state, unit.faults) == ("latched", {Fault.INTERNAL_ERROR})
    assert "ZeroDivisionError" in unit.error
    assert (loop.plant.units[1].p_kw, loop.plant.p_kw) == approx((0, 600), abs=1)
    loop.submit(reset("block-2"))
    play(loop, 6)
    assert loop.plant.units[1].p_kw > 150


@pytest.mark.stand_ins
def test_an_exception_does_not_hurry_the_ramp(monkeypatch):
    loop = running(3, {"control.ramp_kw_per_s": 100})
    break_for(monkeypatch, loop.controller.units[1], [allocation], "FeasibleSet")
    assert [d.set_point.p_kw for d in play(loop, 0.3)] == approx([110, 120, 130], abs=0.1)


@pytest.mark.stand_ins
def test_an_exception_that_is_no_units_is_not_hidden(monkeypatch):
    loop = running(2)
    monkeypatch.setattr("bessd.control.plant.chain.limited", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        play(loop, 1)


class WrongSolver(Solver):
    """It has this answer to everything."""

    answer = Point(0.0, 0.0)

    def solve(self, request, *args, **kwargs):
        return super().solve(request, *args, **kwargs)._replace(point=self.answer)


class SolverWithAGap(Solver):
    def solve(self, request, *args, **kwargs):
        if request == (123, 0):
            raise IndexError("injected")
        return super().solve(request, *args, **kwargs)


def test_an_exception_at_one_request_alone_is_traced_to_its_unit():
    loop = running(1, asked=(123, 0))
    loop.controller.units[0].solver = SolverWithAGap(loop.site.units[0], loop.site.control)
    decision = play(loop, 0.1)[0]
    assert (decision.faults, decision.set_point) == ({Fault.INTERNAL_ERROR}, (0, 0))


@pytest.mark.parametrize("p_kw", [math.nan, math.inf])
def test_an_answer_that_is_no_number_latches_its_unit(p_kw):
    loop = running(1, asked=(50, 0))
    solver = loop.controller.units[0].solver = WrongSolver(loop.site.units[0], loop.site.control)
    solver.answer = Point(p_kw, 0.0)
    decision = play(loop, 0.1)[0]
    assert (decision.faults, decision.set_point) == ({Fault.INTERNAL_ERROR}, (0, 0))


@pytest.mark.parametrize(
    ("bound", "answer", "sent", "limit"),
    [
        ({"control.max_request_kva": 100}, (300, 400), (60, 80), "max_request"),
        ({"connection.export_limit_kw": 100}, (400, 200), (100, 50), "export"),
        ({"connection.import_limit_kw": 50}, (-400, 0), (-50, 0), "import"),
    ],
)
def test_the_last_check_cuts_a_wrong_answer_to_the_bound(bound, answer, sent, limit):
    loop = running(1, bound, asked=(50, 0))
    solver = loop.controller.units[0].solver = WrongSolver(loop.site.units[0], loop.site.control)
    solver.answer = Point(*map(float, answer))
    for decision in play(loop, 0.5):
        assert decision.set_point == approx(sent, abs=0.01)
        assert decision.stages.units.output == approx(sent, abs=0.01)
        assert decision.stages.units.cause.limit == limit
    assert (loop.plant.p_kw, loop.plant.q_kvar) == approx(sent, abs=0.1)

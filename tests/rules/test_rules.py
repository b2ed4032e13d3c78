"""The plant's rules hold for every site, order, reading and fault.

`draw` makes a case from a seed, `run` plays it in closed loop, and `rules` has the checkers.
BESSD_TEST_SEEDS=2000 runs more seeds. One is run again with -k "hold[SEED]".
"""

import os
from functools import cache

import pytest

from bessd.control.faults import Fault
from bessd.control.plant.grid_code.functions import GridEvent
from bessd.control.plant.stages import Restriction
from tests.rules import draw, rules
from tests.rules.changing_units import with_changing_units
from tests.rules.grid_code import with_grid_code
from tests.rules.run import run
from tests.rules.slow_units import with_slow_units

FEWEST_SEEDS = {*range(31), 32, 35, 39, 41, 58, 262, 704, 1856}  # the last reach what is rare
FEWEST_SEEDS |= {219, 511, 584, 1121, 1220, 1289}  # each has found a fault
FEWEST_SEEDS |= {101, 103, 104, 109, 110, 112, 115, 515}  # with a grid code
FEWEST_SEEDS |= {203, 208, 293, 323, 353, 413}  # with units that come and go
FEWEST_SEEDS |= {302, 306, 310}  # with units that have no DC side
FEWEST_SEEDS |= {601, 605, 613, 745}  # with slow units
SEEDS = sorted({*FEWEST_SEEDS, *range(int(os.environ.get("BESSD_TEST_SEEDS", "0")))})


@cache
def checked(seed):
    """Returns what the run has reached."""
    case = with_slow_units(with_changing_units(with_grid_code(draw.draw(seed))))
    records = run(case)
    rules.check(case, records)
    return set(reached_in(case, records))


def reached_in(case, records):
    yield f"{len(case.site.units)} units"
    yield from (f"{case.site.grid.nominal_frequency_hz} Hz", case.site.grid.source.kind)
    each = zip(records[:1] + records, records, rules.steady_at_the_meter(records), strict=False)
    for before, record, steady in each:
        decision, stages = record.decision, record.decision.stages
        yield from (record.site.control.priority, *record.after, *record.faults, *decision.faults)
        yield from (stage.cause.limit for stage in stages if stage.cause)
        yield from decision.grid_code.events
        yield from (unit.solution.limit for unit in decision.units)
        yield from (name for unit in record.units for name in unit.faults)
        yield from (own.kind for own in decision.plan.services if any(own.response))
        binding = stages.limits.cause and stages.limits.cause.limit
        happened = {
            "a refusal": any(result.refusal for result in decision.commands),
            "charge management": any(own.baseline_kw for own in decision.plan.services),
            "an awarded block": any(record.awarded_kw.values()),
            "units added and removed in service": before.site.units != record.site.units
            and rules.serves(before)
            and any(before.decision.set_point),
            "the meter's latch": Fault.METER_REVERSED in decision.faults,
            "a correction": stages.regulation.output != stages.grid_code.output,
            "a defence": stages.limits.output.p_kw * stages.regulation.output.p_kw < 0,
            "a party's limit binds": binding and stages.limits.cause.master,
            "a limit binds at a sound meter": steady
            and case.site.connection.meter
            and binding in ("export", "import"),
            "a weak unit at a bound": binding and Fault.UNDER_DELIVERY in decision.faults,
            "an unreachable unit at a bound": binding
            and any(unit.unreachable and any(unit.held) for unit in record.units),
            "an exception in the chain": any(
                unit.raised and unit.faults.keys() == {"solver_raises"} for unit in record.units
            ),
        }
        yield from ((what, bool(so)) for what, so in happened.items())


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rules_hold(seed):
    checked(seed)


def test_the_draws_reach_what_they_are_meant_to():
    reached = set().union(*map(checked, FEWEST_SEEDS))
    meant = {
        *(f"{count} units" for count in range(1, 6)),
        *("50 Hz", "60 Hz", "pmu", "converter", *draw.PRIORITIES),
        *(draw.Reload, draw.Restart, draw.Restore, draw.Invalid),
        *(*draw.UNIT_FAULTS, *draw.METER_FAULTS, *draw.OTHER_POWER, draw.GRID_LOST),
        draw.WEAK_GRID,
        *Restriction,
        *GridEvent,
        *("export", "import", "max_request", "p_min", "p_max", "s_max", "soc", "bms_current"),
        *("frequency_droop", "ieee1547_droop", "afrr", "fcr_ce", "fcr_n", "ffr", "gb_dm"),
        *("volt_var", "voltage_droop", "power_factor"),
        *((each[0], True) for each in reached if isinstance(each, tuple)),
    }
    assert meant - reached == set()

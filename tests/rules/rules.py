"""The plant's rules. Each checker goes through a run, and calls `require` for every cycle."""

import math
from datetime import datetime

import numpy as np

from bessd.control.faults import Fault
from bessd.control.plant.commands import Action, Quantity
from bessd.control.readings import ZERO, Point
from tests.rules import grid_code
from tests.rules.draw import EPOCH_S, GRID_LOST, METER_FAULTS, OTHER_POWER, WIDE_DC_V, Restart
from tests.rules.orders import HOLDS, LIMITS, key_of
from tests.rules.slow_units import longest_interval_s, slow_names

EXACT = 1e-6  # kW or kVA: floating-point error
MET = 1e-3  # of the rating: a request counts as met within this, and the registers' steps
AT_METER = 0.02  # of the rating: how far past a limit the true power may be
NOTICED_S = 3.5  # by then a fault of a device has been noticed, and so has its end
COLLAPSED_PU = 0.6  # a dispatch can pull a weak grid down so far that it is no live one
DIP_BEGINS_S = 0.25  # a reading that is so near to a dip may be a part of it
METER_SETTLES_S = 8.0  # after a change behind the meter, at a period of 100 ms


class Broken(AssertionError):
    def __init__(self, record, what):
        self.record, self.what = record, what


def require(holds, record, what):
    if not holds:
        raise Broken(record, what)


def check(case, records, rules=None):
    for number in rules or RULES:
        try:
            for checker in RULES[number]:
                checker(case, records)
        except Broken as broken:
            record = broken.record
            cycle = next(n for n, each in enumerate(records) if each is record)
            stages = [f"  {name}: {own}" for name, own in record.decision.stages._asdict().items()]
            lines = [
                f"seed {case.seed}, cycle {cycle} at {record.time_s:g} s, rule {number}",
                f"{' '.join(checker.__doc__.split())}\nBut: {broken.what}",
                *stages,
                *[f"  {unit}" for unit in record.units],
            ]
            raise AssertionError("\n".join(lines)) from None


def total(points):
    points = list(points)
    return Point(sum(point.p_kw for point in points), sum(point.q_kvar for point in points))


def between(value, *ends, slack=EXACT):
    return min(ends) - slack <= value <= max(ends) + slack


def cap_kva(record):
    return record.site.control.max_request_kva or math.inf


def serves(record):
    return any(unit.state == "serving" for unit in record.decision.units)


def since(records, happens):
    """For each cycle, the seconds since this last happened."""
    last_s, found = -math.inf, []
    for record in records:
        last_s = record.time_s if happens(record) else last_s
        found.append(record.time_s - last_s)
    return found


def with_previous(records):
    """None where the controller has just started."""
    for before, record in zip([None, *records], records, strict=False):
        yield None if Restart in record.after else before, record


def noticed_s(records):
    interval_s = max(longest_interval_s(record.site) for record in records)
    return NOTICED_S + 2 * max(record.dt_s for record in records) + 4 * interval_s


def out_of_reach(record, part):
    """How much of it the unreachable converters hold, which no controller can take back."""
    return sum(max(part(unit.held), 0.0) for unit in record.units if unit.unreachable)


def within_the_cap(case, records):
    """The sum of the set-points is within `max_request_kva`."""
    for record in records:
        sent, held = total(u.sent for u in record.units), total(u.held for u in record.units)
        require(sent.s_kva <= cap_kva(record) + EXACT, record, f"{sent} is sent")
        most_kva = max(cap_kva(record), out_of_reach(record, lambda held: held.s_kva))
        require(held.s_kva <= most_kva + EXACT, record, f"the converters hold {held}")


def set_points_within_the_limits(case, records):
    """The plant's own moves never cross the limit in force: the tightest of any party."""
    for record in records:
        status = record.decision.connection
        require(status.limits == record.limits_kw, record, f"{status.limits} is in force")
        low_kw, high_kw = status.p_range
        ends_kw = (high_kw, -low_kw) if case.site.connection.meter else record.limits_kw
        for sign, end_kw in zip((1, -1), ends_kw, strict=True):
            held_kw = sign * total(unit.held for unit in record.units).p_kw
            most_kw = max(end_kw, out_of_reach(record, lambda held, sign=sign: sign * held.p_kw))
            require(held_kw <= most_kw + EXACT, record, f"{held_kw} kW is held, past {end_kw}")


def require_none(faults, record):
    for fault in faults:
        raise Broken(record, fault)


def limits_follow_their_ramp(case, records):
    """A party's limit is in force as far as its ramp has come."""
    for before, record in with_previous(records):
        listed = {unit.name for unit in record.units}  # a reload may remove all that served
        units = before.decision.units if before else ()
        served = any(unit.state == "serving" and unit.name in listed for unit in units)
        require_none(grid_code.wrong_limits(before if served else None, record), record)


def steady_at_the_meter(records):
    """For each cycle: has the meter always been sound, and has all else behind it settled?"""
    changed = {
        record.time_s
        for before, record in with_previous(records)
        if not before
        or before.limits_kw != record.limits_kw
        or before.faults != record.faults
        or before.site.units != record.site.units
        or grid_code.in_a_dip(record)
    }
    settles_s = METER_SETTLES_S + 4 * max(record.dt_s for record in records)
    steady = since(records, lambda record: record.time_s in changed)
    sound = since(records, lambda record: record.faults.keys() & METER_FAULTS)
    return [a > settles_s and b == math.inf for a, b in zip(steady, sound, strict=True)]


def true_power_within_the_limits(case, records):
    """The plant's own moves never cross the limit in force, at the connection point itself."""
    if not case.site.connection.meter:
        return
    unreachable = since(records, lambda record: any(unit.unreachable for unit in record.units))
    steady = steady_at_the_meter(records)
    for record, settled, reached_s in zip(records, steady, unreachable, strict=True):
        own_kw, slack_kw = total(u.held for u in record.units).p_kw, AT_METER * case.site.rating_kva
        for sign, limit_kw in zip((1, -1), record.limits_kw, strict=True):
            if settled and reached_s > 1 and sign * own_kw > 0:
                true_kw = sign * record.connection_kw
                require(true_kw <= limit_kw + slack_kw, record, f"{true_kw} kW, past {limit_kw}")


def services_respond_as_asked(case, records):
    """The plant makes no move that no service asked for. A reload asks for none."""
    nominal_hz, grids = case.site.grid.nominal_frequency_hz, []
    stale_s = max(NOTICED_S, 3 * longest_interval_s(case.site))
    damped = [
        r.time_s for r in records if any(s.mode == "damped" for s in r.decision.plan.services)
    ]
    for before, record in with_previous(records):
        grids.append((record.time_s, record.grid.off_hz))
        if not serves(record):
            continue
        grid = record.decision.grid
        off_hz = grid.frequency_hz - nominal_hz
        lately = [hz for at_s, hz in grids[-160:] if at_s >= record.time_s - stale_s]
        require(between(off_hz, *lately), record, f"the grid is not at {grid.frequency_hz} Hz")
        earlier = before.decision.plan.services if before and serves(before) else ()
        was = {output.kind: sum(output.response) for output in earlier}
        volts = _voltages_gone_by(records, record)
        ever_off = any(hz for _, hz in grids)
        for entry, output in zip(record.site.services, record.decision.plan.services, strict=True):
            ends = _response_range(entry, record, off_hz, ever_off, was.get(entry.kind, 0.0), volts)
            if entry.uses_voltage and any(0 <= at_s - record.time_s <= 2 for at_s in damped):
                ends = (*ends, 0.0)  # one that hunts starts again from zero, as its mode then shows
            given = sum(output.response)
            require(between(given, *ends), record, f"{entry.kind} gives {given}, not in {ends}")


def _voltages_gone_by(records, record):
    """In a ride-through, one of the last readings before it. A slow source has few of them."""
    if not grid_code.rides_through(record):
        return [record.decision.grid.voltage_v]
    sound = [r for r in records if r.time_s < record.time_s and not grid_code.rides_through(r)]
    grids = [r.decision.grid for r in sound if r.decision.grid]
    clear_s = [grid.at_s for grid in grids if grid.at_s <= grids[-1].at_s - DIP_BEGINS_S]
    from_s = clear_s[-1] - DIP_BEGINS_S if clear_s else -math.inf
    return [grid.voltage_v for grid in grids if grid.at_s >= from_s]


def _response_range(entry, record, off_hz, ever_off, was, volts):
    """A response that lags lies between where it was and where it is going."""
    site, kind = record.site, entry.kind
    volts, nominal_v = np.array(volts), site.grid.nominal_voltage_v
    if entry.gives_q and grid_code.mode_of(record) not in (None, entry.name):
        return (0.0,)
    if entry.windows and kind != "ffr":  # which finishes its burst
        start, end = entry.windows[0].start, entry.windows[0].end
        start_s, end_s = (datetime.fromisoformat(t).timestamp() for t in (start, end))
        if not start_s <= EPOCH_S + record.time_s < end_s:
            return (0.0,)
        was = was if EPOCH_S + record.time_s - record.dt_s >= start_s else 0.0
    if record.awarded_kw.get(kind) == 0 and kind != "ffr":
        return (0.0,)
    if kind == "frequency_droop":
        return (-entry.kw_per_hz * off_hz,)
    if kind == "voltage_droop":
        return was, *entry.kvar_per_v * (nominal_v - volts)
    if kind == "volt_var":
        shares = np.interp(volts / nominal_v, *zip(*entry.curve, strict=True))
        return was, *site.rating_kva * shares
    if kind == "power_factor":
        return 0.0, math.inf * record.orders.newest(Quantity.COS_PHI, -1)  # or else it absorbs
    if kind == "afrr":
        asked_kw = record.orders.newest(Quantity.AFRR, None)
        most_kw = record.awarded_kw.get(kind, entry.capacity_kw)
        return (was, 0.0) if asked_kw is None else (min(max(asked_kw, -most_kw), most_kw),)
    sold_kw = entry.capacity_kw if kind == "ffr" else record.awarded_kw.get(kind, entry.capacity_kw)
    most_kw = 1.7 * sold_kw * ever_off  # FCR-N may also undo its own baseline
    return -most_kw, most_kw, was


def stages_add_only_what_is_asked(case, records):
    """The plant makes no move that no order, service, regulation or limit asked for."""
    connection, afrr_kw = case.site.connection, 0.0
    for before, record in with_previous(records):
        stages, plan = record.decision.stages, record.decision.plan
        afrr_kw = grid_code.held_afrr_kw(before, record, afrr_kw)
        if not serves(record):
            require(stages.limits.output == ZERO, record, "no unit serves")
            continue
        ordered = record.orders.newest(Quantity.P), record.orders.newest(Quantity.Q)
        require(all(map(between, plan.dispatch, ZERO, ordered)), record, f"{ordered} is ordered")
        managed = Point(sum(service.baseline_kw for service in plan.services), 0.0)
        baseline = total([plan.dispatch, managed])
        served = before if before and serves(before) else None
        require_none(grid_code.wrong_baseline(served, record, baseline.p_kw), record)
        require(stages.baseline.output.q_kvar == baseline.q_kvar, record, f"not {baseline}")
        asked = total([stages.baseline.output, *[service.response for service in plan.services]])
        if grid_code.way(record):
            require_none(grid_code.wrong_hold(served, record, afrr_kw), record)
        else:
            _check_ramp(before, record, asked)
        require_none(grid_code.wrong_stage(served, record), record)
        most_kva = (
            connection.regulate * connection.max_correction_pct / 100 * record.site.rating_kva
        )
        for value, was in zip(stages.regulation.output, stages.grid_code.output, strict=True):
            require(abs(value - was) <= most_kva + EXACT, record, "regulation adds too much")
        (p_kw, q_kvar), (was_kw, was_kvar) = stages.limits.output, stages.regulation.output
        export_kw, import_kw = record.limits_kw if connection.defend_limits else (math.inf,) * 2
        defends = (export_kw if p_kw < 0 else import_kw) < math.inf
        require(between(p_kw, 0, was_kw) or defends, record, "the limits add P")
        require(between(q_kvar, 0, was_kvar), record, "the limits add Q")


def _check_ramp(before, record, asked):
    (p_kw, q_kvar), site = record.decision.stages.services.output, record.site
    require(abs(q_kvar - asked.q_kvar) < EXACT or not q_kvar, record, f"{asked} is asked")
    end_kw = min(cap_kva(record), site.rating_kva)
    from_kw = (
        min(max(before.decision.stages.services.output.p_kw, -end_kw), end_kw) if before else 0
    )
    step_kw = (site.control.ramp_kw_per_s or math.inf) * record.dt_s
    due_kw = min(max(asked.p_kw, from_kw - step_kw), from_kw + step_kw)
    require(abs(p_kw - due_kw) < EXACT, record, f"the ramp leads to {due_kw} kW")


def a_ride_through_learns_nothing(case, records):
    """The plant makes no move that a fault on the grid, rather than an order, has brought about."""
    lasted = since(records, lambda record: not grid_code.rides_through(record))
    for (before, record), lasted_s in zip(with_previous(records), lasted, strict=True):
        require_none(grid_code.wrong_ride_through(before, record, lasted_s), record)


def a_defence_has_an_excess_to_meet(case, records):
    """The plant makes no move that no limit asked for."""
    if not case.site.connection.defend_limits:
        return
    far_kw = 0.1 * case.site.rating_kva  # for the losses, and the margin inside a limit
    # An excess that the units were too weak to remove is a reason to ask them for more.
    excess = since(records, lambda r: not -r.limits_kw[1] <= r.connection_kw <= r.limits_kw[0])
    for record, steady, excess_s in zip(records, steady_at_the_meter(records), excess, strict=True):
        settled = steady and excess_s > METER_SETTLES_S
        stages, (load, generation) = record.decision.stages, OTHER_POWER
        p_kw = stages.limits.output.p_kw
        if settled and not between(p_kw, 0, stages.regulation.output.p_kw):
            other_kw = record.faults.get(generation, 0) - record.faults.get(load, 0)
            export_kw, import_kw = record.limits_kw
            inside_kw = export_kw - other_kw - p_kw if p_kw < 0 else import_kw + other_kw + p_kw
            require(inside_kw < far_kw, record, f"it is {inside_kw} kW inside the limit")


def _weak(record):
    """Some unit does not follow its set-point."""
    faults = {name for unit in record.units for name in unit.faults}
    return (
        record.zeroed or grid_code.in_a_dip(record) or faults & {"clamp_kva", "converter_stopped"}
    )


def units_share_only_what_is_asked(case, records):
    """The plant makes no move that no order asked for: no unit opposes it, and none adds to it.

    A slow unit may keep too much until its turn, and then the faster units take that back.
    """
    weak, after_s = since(records, _weak), noticed_s(records)
    for record, weak_s in zip(records, weak, strict=True):
        asked = record.decision.stages.limits.output
        slow = slow_names(record.site)
        kept = total(unit.sent for unit in record.units if unit.name in slow)
        for unit, decided in zip(record.units, record.decision.units, strict=True):
            if unit.name in slow:
                sound = all(
                    own * way > 0 or not own for own, way in zip(unit.sent, asked, strict=True)
                )
            else:
                sound = all(map(between, unit.sent, ZERO, asked, kept.times(-1)))
            require(sound, record, f"{unit.name} goes beyond")
            at_zero = record.orders.holds(unit.name) or decided.state != "serving"
            require(unit.sent == ZERO or not at_zero, record, f"{unit.name} must be at zero")
        sent = total(unit.sent for unit in record.units)
        slack = MET * case.site.rating_kva
        within = all(
            between(*axis, slack=slack) for axis in zip(sent, ZERO, asked, kept, strict=True)
        )
        require(within or weak_s < after_s, record, f"{sent} is sent, and no unit is weak")


def slow_units_keep_their_pace(case, records):
    """Between two readings, a slow unit is written only to lower its set-point."""
    for before, record in with_previous(records):
        if not before or before.site != record.site:
            continue
        for was, now in zip(before.decision.units, record.decision.units, strict=True):
            old, new = was.seen.converter, now.seen.converter
            if now.name in slow_names(record.site) and old and new and old.at_s == new.at_s:
                then, point = was.solution.point, now.solution.point
                lower = point != then and all(map(between, point, ZERO, then))
                require(lower if now.writes else point == then, record, f"{now.name} is not due")


def charge_moves_only_for_endurance(case, records):
    """Charge management moves charge only when that can raise the endurance.

    A limit is no reason to charge or discharge.
    """
    reasons = set()  # a baseline fades slowly, so one reason serves for the rest of the run
    for record in records:
        for entry, output in zip(record.site.services, record.decision.plan.services, strict=True):
            reasons |= {(entry.kind, way) for way in (-1, 1) if _may_move(entry, way, record)}
            if p_kw := output.baseline_kw:
                way = math.copysign(1, p_kw)
                require((entry.kind, way) in reasons, record, f"{entry.kind} asks for {p_kw} kW")


def _may_move(entry, way, record):
    """-1 is a charge. Any unit may be the only one left in service, so each must have enough."""
    if band := getattr(entry, "target_soc", None):
        socs = [unit.soc_pct for unit in record.units]
        return min(socs) < band.min_pct + 1 if way < 0 else max(socs) > band.max_pct - 1
    if not hasattr(entry, "sold_kw") or entry.charge_management == "external":
        return False
    sold_kw = sum(e.sold_kw[way > 0] for e in record.site.services if hasattr(e, "sold_kw"))
    most_kw = sum(unit.can_give.discharge_kw for unit in record.decision.units)
    if way < 0 and 0.9 * sold_kw < most_kw < sold_kw:
        return True  # at a current limit, a fuller battery's voltage gives what is missing
    needed_kwh = 1.3 * sold_kw * entry.restore_s[1] / 3600  # with the losses
    for unit, settings in zip(record.units, record.site.units, strict=True):
        left_pct = unit.soc_pct - 10 if way < 0 else 90 - unit.soc_pct
        by_voltage = settings.dc_window and settings.dc_window.min != WIDE_DC_V["min"]
        if by_voltage or left_pct / 100 * settings.battery.energy_kwh < needed_kwh:
            return True
    return False


def _resets(record, name, in_maintenance=False):
    """A reset of the whole plant leaves alone a unit in maintenance."""
    for command, valid in record.commands:
        if valid and command.action is Action.RESET:
            if command.unit == name or not (command.unit or in_maintenance):
                return True
        elif valid and command.unit == name:
            in_maintenance = bool(dict(command.schedules).get("maintenance", in_maintenance))
    return False


def a_fault_stops_no_other_unit(case, records):
    """A unit's fault, or an exception in its driver or its logic, stops no other unit.

    An exception latches `internal_error` on that unit.
    """
    wrong_meter = since(records, lambda record: record.faults.keys() & METER_FAULTS)
    for settings in case.site.units:
        name, latched, stopped_s, worked_on = settings.name, False, -math.inf, False
        after_s = noticed_s(records)
        for record, meter_s in zip(records, wrong_meter, strict=True):
            listed = settings in record.site.units
            latched = latched and not _resets(record, name, worked_on and listed)
            worked_on = (Quantity.MAINTENANCE, "http", name) in record.orders
            if not listed:
                continue
            index = record.site.units.index(settings)
            unit, decided = record.units[index], record.decision.units[index]
            require(
                (decided.state == "maintenance") == worked_on, record, f"{name}: {decided.state}"
            )
            latched |= unit.raised
            shown = Fault.INTERNAL_ERROR in decided.faults and (
                decided.state == "latched" or worked_on
            )
            require(shown == latched, record, f"{name} is {decided.state}: {decided.faults}")
            abnormal = record.voltage_pu < COLLAPSED_PU or grid_code.in_a_dip(record)
            own = unit.faults.keys() - {"clamp_kva", "bms_current_limit", "solver_raises"}
            if (
                latched
                or own
                or GRID_LOST in record.faults
                or (abnormal and not grid_code.rides_through(record))
                or record.orders.holds(name)
                or Restart in record.after
            ):
                stopped_s = record.time_s
            elif record.time_s - stopped_s > after_s and meter_s == math.inf:
                require(decided.state == "serving", record, f"{name} has {decided.faults}")


def _party(cause):
    return (cause.party or cause.master) + " (fallback)" * (cause.master == "on_loss")


def orders_stand(case, records):
    """An order ends only by its own party or its expiry. The choice among them deletes nothing."""
    for record in records:
        decision, orders = record.decision, record.orders
        taken = [(result.command, not result.refusal) for result in decision.commands]
        require(taken == record.commands, record, f"the results are {decision.commands}")
        kept = {key_of(o): o.value for o in decision.ordered.orders}
        require(kept == orders, record, f"{kept} stand, and not {orders}")
        dispatch = orders.newest(Quantity.P), orders.newest(Quantity.Q)
        require(decision.stages.orders.output == dispatch, record, f"{dispatch} is the newest")


def awards_stand(case, records):
    """An award ends only by a later one, or with its block."""
    for record in records:
        sold_kw = {own.kind: own.capacity_kw for own in record.decision.plan.services}
        require(record.awarded_kw.items() <= sold_kw.items(), record, f"{sold_kw} is sold")


def the_meters_latch_stands(case, records):
    """A latch ends only by its own reset. One unit's reset, or a restart, is not the meter's."""
    latched = False
    for record in records:
        shown = Fault.METER_REVERSED in record.decision.faults
        require(shown or not latched or _resets(record, None), record, "meter_reversed is gone")
        require(not (shown and serves(record)), record, "a unit serves despite meter_reversed")
        latched = shown


def every_cut_has_a_cause(case, records):
    """Every cut has a cause, and the cause is true."""
    slack_kva = MET * case.site.rating_kva + 4 * sum(step.s_kva for step in case.steps)
    weak, after_s = since(records, _weak), noticed_s(records)
    for record, weak_s in zip(records, weak, strict=True):
        stages, plan = record.decision.stages, record.decision.plan
        responses = [service.response for service in plan.services] if serves(record) else []
        managed = Point(sum(service.baseline_kw for service in plan.services), 0.0)
        for name, asked, given, slack in (
            ("baseline", stages.orders.output, plan.dispatch if serves(record) else ZERO, EXACT),
            ("baseline", total([plan.dispatch, managed]) if serves(record) else ZERO, None, EXACT),
            ("services", total([stages.baseline.output, *responses]), None, EXACT),
            ("limits", stages.regulation.output, None, EXACT),
            ("units", stages.limits.output, None, slack_kva),
        ):
            output, cause = getattr(stages, name)
            given = given or output
            if name == "units":  # an unreachable converter may hold more, which is no cut
                given = Point(*map(_up_to, given, asked))
            require(cause or given.distance_kva(asked) <= slack, record, f"{name} cuts {asked}")
            if cause:
                require(
                    output != asked or given != asked or name == "baseline",
                    record,
                    f"{name} cuts nothing",
                )
                require(_is_true(cause, record, weak_s < after_s), record, f"not so: {cause}")


def a_cut_response_is_not_available(case, records):
    """No service counts as available while the plant is at zero, or gives less than it asks."""
    for record in records:
        now = record.decision
        p = {name: stage.output.p_kw for name, stage in now.stages._asdict().items()}
        asked_kw = p["baseline"] + sum(service.response.p_kw for service in now.plan.services)
        short_kw = asked_kw - p["services"] + p["regulation"] - p["limits"]
        short_kw += (p["limits"] - p["units"]) * bool(now.stages.units.cause)  # or it is rounding
        waits = now.stages.units.cause and now.stages.units.cause.limit == "slow_unit"
        slowest_s = max(
            u.converter.interval_s + u.converter.response_time_s for u in record.site.units
        )
        each = zip(record.site.services, now.plan.services, now.unavailable, strict=True)
        for entry, service, lost in each:
            if waits and slowest_s < getattr(entry, "full_s", math.inf):
                continue  # its response will be complete in time
            p_kw = service.response.p_kw
            cut_kw = min(short_kw * math.copysign(1, p_kw), abs(p_kw))
            if not serves(record) or cut_kw > MET * record.site.rating_kva + 0.01 * abs(p_kw):
                require(lost or not service.active, record, f"{service.name} counts as available")
            require(service.active or not lost, record, f"{service.name} is off, and yet lost")


def _up_to(given, asked):
    return min(max(given, min(asked, 0.0)), max(asked, 0.0))


def _is_true(cause, record, lately_weak):
    named = [unit for unit in record.units if unit.name in cause.units]
    if cause.limit in ("export", "import"):
        side = int(cause.limit == "import")
        limit_kw, ordered_kw = record.limits_kw[side], record.ordered_limits_kw[side]
        parties = [
            m for (q, m, _), kw in record.orders.items() if (q, kw) == (LIMITS[side], ordered_kw)
        ]
        return cause.value == limit_kw < math.inf and _party(cause) in (parties or [""])
    if cause.limit in HOLDS:
        return any(key[:2] == (cause.limit, _party(cause)) for key in record.orders)
    return {
        "max_request": cause.value == cap_kva(record),
        **{
            f"{name}_ramp": cause.value == grid_code.kw_per_s(record.site, name)
            for name in grid_code.RAMPS
        },
        "overfrequency": grid_code.way(record) < 0,
        "underfrequency": grid_code.way(record) > 0,
        "reactive_mode": grid_code.mode_of(record) not in (None, "fixed"),
        "ramp": cause.value == record.site.control.ramp_kw_per_s,
        "unreachable": named and all(unit.unreachable or unit.raised for unit in named),
        "slow_unit": named and {unit.name for unit in named} <= slow_names(record.site),
        "under_delivery": named and lately_weak,
        "out_of_service": named and all(unit.sent == ZERO for unit in named),
    }.get(cause.limit, True)


def the_last_stage_is_the_sum(case, records):
    """While the units follow their set-points, the last stage equals their sum."""
    weak, after_s = since(records, _weak), noticed_s(records)
    for record, weak_s in zip(records, weak, strict=True):
        sent, decision = total(unit.sent for unit in record.units), record.decision
        require(decision.set_point.distance_kva(sent) < EXACT, record, f"{sent} is sent")
        if weak_s > after_s and not any(unit.unreachable or unit.raised for unit in record.units):
            off_kva = decision.stages.units.output.distance_kva(sent)
            require(off_kva < EXACT, record, f"{sent} is sent")


def a_snapshot_restores(case, records):
    """A snapshot taken at any cycle restores to the same decisions."""
    for record in records:
        if record.restored:
            for name, ours, theirs in zip(
                record.decision._fields, record.decision, record.restored, strict=True
            ):
                require(_same(ours, theirs), record, f"the restored one differs in `{name}`")


def _same(ours, theirs):
    if ours == theirs:
        return True
    if isinstance(ours, tuple) and isinstance(theirs, tuple):
        return len(ours) == len(theirs) and all(map(_same, ours, theirs))
    return ours != ours and theirs != theirs  # NaN


RULES = {
    1: [within_the_cap],
    2: [limits_follow_their_ramp, set_points_within_the_limits, true_power_within_the_limits],
    3: [
        services_respond_as_asked,
        stages_add_only_what_is_asked,
        a_ride_through_learns_nothing,
        a_defence_has_an_excess_to_meet,
        units_share_only_what_is_asked,
        slow_units_keep_their_pace,
    ],
    4: [charge_moves_only_for_endurance],
    5: [a_fault_stops_no_other_unit],
    6: [orders_stand, awards_stand, the_meters_latch_stands],
    7: [every_cut_has_a_cause, a_cut_response_is_not_available, the_last_stage_is_the_sum],
    8: [a_snapshot_restores],
}

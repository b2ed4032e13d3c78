"""The grid code's part of a draw, and of the rules. Its numbers are worked out from the manual."""

import math
import random

from bessd.config.grid_code import GridCode
from bessd.config.services import PowerFactor, VoltageCurve
from bessd.control.plant.commands import Quantity, order
from bessd.control.readings import ZERO, Point
from tests.rules.draw import Grid, Reload

FIRST_SEED = 100  # from here on, two seeds in three have a grid code
MODES = ("fixed", "volt_var", "power_factor")
RAMPS = ("dispatch", "limit", "after_event", "restart")
EXACT = 1e-5
_OF_READINGS = {"ac_out_of_range", "under_delivery", "over_delivery", "power_reversed"}


def with_grid_code(case):
    if case.seed < FIRST_SEED or case.seed % 3 == 0:
        return case
    return _GridCodeDraw(case).case()


class _GridCodeDraw(random.Random):
    def __init__(self, case):
        super().__init__(f"grid code {case.seed}")
        self.given, self.has_modes = case, self.random() < 0.5
        self.code = self.settings()

    def case(self):
        case, site, events = self.given, self.site(self.given.site), []
        for at_s, event in case.events:
            if isinstance(event, Reload):
                self.code = self.settings() if self.random() < 0.5 else self.code
                event = Reload(self.site(event.site))
            events.append((at_s, event))
        events += [*self.frequencies(), *self.choices_of_mode()]
        events = self.with_dips(sorted(events, key=lambda event: event[0]))
        return case._replace(site=site, events=events)

    def settings(self):
        site, duration_s = self.given.site, self.given.duration_s
        hz = site.grid.nominal_frequency_hz
        drawn = {
            "rated_kw": site.rating_kva * self.uniform(0.6, 1),
            "overfrequency": {"start_hz": hz + self.uniform(0.05, 0.2)},
            "underfrequency": {"start_hz": hz - self.uniform(0.05, 0.3), "droop_pct": 2},
            "after_event_s": duration_s * self.uniform(0, 0.3),
            "ride_through": {"below_pu": 0.85, "above_pu": 1.15},
        }
        code = {key: value for key, value in drawn.items() if self.random() < 0.7}
        code["ramp_pct_per_s"] = {
            name: self.uniform(100, 1000) / duration_s for name in RAMPS if self.random() < 0.6
        }
        if self.has_modes:
            code["reactive"] = {"modes": MODES[1:], "default": self.choice(MODES)}
            code["reactive"] |= {"response_time_s": self.uniform(0.5, 5)}
            code["reactive"] |= {"max_pct": self.uniform(10, 60)}
        return GridCode.model_validate(code)

    def site(self, site):
        services = site.services
        if self.has_modes:
            services = (
                *[entry for entry in services if not entry.gives_q],
                VoltageCurve.model_validate({"kind": MODES[1], "name": MODES[1]}),
                PowerFactor(kind=MODES[2], name=MODES[2], cos_phi=0.9),
            )
        return site.model_copy(update={"grid_code": self.code, "services": services})

    def times(self, most):
        return [self.uniform(0, self.given.duration_s) for _ in range(self.randint(0, most))]

    def frequencies(self):
        for at_s in self.times(5):
            yield at_s, Grid(self.choice([0, self.uniform(-0.8, 0.8)]), self.uniform(0.97, 1.03))

    def choices_of_mode(self):
        for at_s in self.times(6) if self.has_modes else ():
            for_s = self.given.duration_s * self.uniform(0.05, 0.6)
            mode = order(Quantity.Q_MODE, float(self.randrange(len(MODES))), for_s)
            factor = order(Quantity.COS_PHI, self.choice([-1, 1]) * self.uniform(0.7, 1), for_s)
            yield at_s, self.choice([mode, mode, factor])

    def with_dips(self, events):
        """Each lasts until the grid's next change, which comes within a few seconds."""
        for at_s in self.times(2):
            before = [e for s, e in events if s <= at_s and isinstance(e, Grid)][-1]
            dip = before._replace(voltage_pu=self.choice([0.3, 0.7, 1.25]))
            events += [(at_s, dip), (at_s + self.choice([0.15, 2, 2, 5]), Grid(before.off_hz, 1.0))]
            events.sort(key=lambda event: event[0])
        return events


def in_a_dip(record):
    return abs(record.grid.voltage_pu - 1) > 0.1


def rides_through(record):
    return "ride_through" in record.decision.grid_code.events


def kw_per_s(site, *names):
    """Of the first of these ramps that the site has."""
    rates = [getattr(site.grid_code.ramp_pct_per_s, name) for name in names]
    return next((site.rated_kw * rate / 100 for rate in rates if rate), math.inf)


def lfsm_kw(record):
    site, code, grid = record.site, record.site.grid_code, record.decision.grid
    for settings, sign in ((code.overfrequency, 1), (code.underfrequency, -1)):
        if grid and settings and sign * (beyond_hz := grid.frequency_hz - settings.start_hz) > 0:
            full_hz = site.grid.nominal_frequency_hz * settings.droop_pct / 100
            return -site.rated_kw * beyond_hz / full_hz
    return 0.0


def way(record):
    return math.copysign(1, p_kw) if record and (p_kw := lfsm_kw(record)) else 0


def mode_of(record):
    """None on a site with no modes."""
    if not (modes := record.site.grid_code.reactive):
        return None
    number = record.orders.newest(Quantity.Q_MODE, None)
    return modes.default if number is None else MODES[int(number)]


def wrong_limits(before, record):
    """`before` is None unless the plant was serving."""
    step_kw = kw_per_s(record.site, "limit") * record.dt_s
    if not before or step_kw == math.inf or kw_per_s(before.site, "limit") == math.inf:
        if record.decision.connection.limits != record.ordered_limits_kw:
            yield "a limit does not apply at once"
        return
    for side, sign in enumerate((1, -1)):
        was_kw, now_kw = before.limits_kw[side], record.limits_kw[side]
        ordered_kw, own_kw = record.ordered_limits_kw[side], record.site.connection.limits_kw[side]
        if not min(was_kw, ordered_kw) <= now_kw <= max(was_kw, ordered_kw):
            yield f"the limit leaves {was_kw} kW, and not toward {ordered_kw} kW"
        if now_kw != ordered_kw and abs(now_kw - was_kw) < step_kw - EXACT:
            yield f"the limit is late on its way to {ordered_kw} kW"
        if not record.site.connection.meter:
            output_kw = sign * before.decision.stages.units.output.p_kw
            if now_kw < min(was_kw, output_kw) - step_kw - EXACT and now_kw != own_kw:
                yield "the limit tightens too fast"
            if now_kw > was_kw + step_kw + EXACT and was_kw < record.site.rating_kva:
                yield "the limit loosens too fast"
            if ordered_kw < was_kw == math.inf and now_kw > max(output_kw, ordered_kw):
                yield "the limit does not start from the output"


def wrong_baseline(before, record, granted_kw):
    site, now_kw = record.site, record.decision.stages.baseline.output.p_kw
    was_kw = before.decision.stages.baseline.output.p_kw if before else 0.0
    if not min(was_kw, granted_kw, 0) - EXACT <= now_kw <= max(was_kw, granted_kw, 0) + EXACT:
        yield f"the baseline leaves {was_kw} kW, and not toward {granted_kw} kW"
    fastest = max(kw_per_s(site, "dispatch"), kw_per_s(site, "restart", "dispatch"))
    if "after_event" in record.decision.grid_code.events:
        fastest = min(fastest, kw_per_s(site, "after_event"))
    # It may drop what is cut anyway, or what a sold service needs.
    sells = any(hasattr(entry, "sold_kw") for entry in site.services)
    was_cut = before and any(stage.cause for stage in before.decision.stages[2:])
    yields = sells or was_cut or abs(was_kw) > min(unit.converter.rating_kva for unit in site.units)
    kept_kw = min(max(now_kw, min(was_kw, 0)), max(was_kw, 0)) if yields else was_kw
    if sells and now_kw * was_kw < 0:
        fastest = max(fastest, kw_per_s(site, "limit"))
    if abs(now_kw - kept_kw) > fastest * record.dt_s + EXACT:
        yield f"the baseline moves too fast from {was_kw} kW"
    if way(before) == way(record) and (now_kw - was_kw) * way(record) < -EXACT:
        yield "the baseline opposes LFSM"
    slowest = min(kw_per_s(site, name) for name in RAMPS)
    due_kw = min(abs(granted_kw - was_kw), slowest * record.dt_s)
    if not way(record) and now_kw != granted_kw and abs(now_kw - was_kw) < due_kw - EXACT:
        yield f"the baseline is late on its way to {granted_kw} kW"


def _beside_frequency_services(record, stage):
    services = record.decision.plan.services
    return stage.output.p_kw - sum(own.response.p_kw for own in services if own.kind != "afrr")


def held_afrr_kw(before, record, was_kw):
    """The furthest that aFRR has gone in LFSM's direction, since the cycle before LFSM began."""
    now_kw = sum(own.response.p_kw for own in record.decision.plan.services if own.kind == "afrr")
    if not (before and way(record)):
        return now_kw
    if way(before) != way(record):
        was_kw = held_afrr_kw(None, before, 0.0)
    return max(was_kw, now_kw, key=lambda p_kw: p_kw * way(record))


def wrong_hold(before, record, afrr_kw):
    """While LFSM acts: from the real output, all but the frequency services move only with it."""
    now_kw, was_kw = _beside_frequency_services(record, record.decision.stages.services), 0.0
    if before:
        stages = before.decision.stages
        was_kw = _beside_frequency_services(before, stages.services)
        if way(before) == -way(record) or Reload in record.after:
            return
        if not way(before) and (stages.limits.cause or stages.units.cause):
            was_kw -= stages.regulation.output.p_kw - stages.units.output.p_kw
    if (now_kw - was_kw) * way(record) < -EXACT:
        yield f"the output opposes LFSM, from {was_kw} kW"
    most_kw = record.decision.stages.baseline.output.p_kw + afrr_kw
    if min((now_kw - was_kw) * way(record), (now_kw - most_kw) * way(record)) > EXACT:
        yield "the output moves further than anyone asked"


def wrong_stage(before, record):
    stages, site = record.decision.stages, record.site
    (p_kw, q_kvar), (in_kw, in_kvar) = stages.grid_code.output, stages.services.output
    if abs(p_kw - in_kw - lfsm_kw(record)) > EXACT:
        yield f"LFSM asks for {lfsm_kw(record)} kW"
    if record.decision.grid_code.reactive_mode != mode_of(record):
        yield f"the mode is {mode_of(record)}"
    low_kvar = high_kvar = in_kvar
    if modes := site.grid_code.reactive:
        most_kvar = site.rated_kw * modes.max_pct / 100
        target_kvar = min(max(in_kvar, -most_kvar), most_kvar)
        was_kvar = (before.decision.stages.grid_code.output if before else ZERO).q_kvar
        left = 0.1 ** (record.dt_s / modes.response_time_s)
        lagged_kvar = target_kvar + left * (was_kvar - target_kvar)
        damped = any(own.mode == "damped" for own in record.decision.plan.services)
        low_kvar, high_kvar = sorted((lagged_kvar, was_kvar if damped else lagged_kvar))
    if not low_kvar - EXACT <= q_kvar <= high_kvar + EXACT:
        yield f"Q is not {low_kvar} kvar"
    cut = Point(in_kw * lfsm_kw(record) < 0, abs(q_kvar - in_kvar) > 0.021 * site.rated_kw)
    if any(cut) and not stages.grid_code.cause:
        yield "grid_code cuts with no cause"


def wrong_ride_through(before, record, lasted_s):
    """`lasted_s` is the time since the last cycle with no ride-through."""
    band, decision = record.site.grid_code.ride_through, record.decision
    if rides_through(record):
        if not band:
            yield "it rides through without the setting"
        elif before and rides_through(before):
            earlier = {unit.name: unit for unit in before.decision.units}
            for now in (unit for unit in decision.units if unit.name in earlier):
                was = earlier[now.name]
                new = {str(fault) for fault in now.faults - was.faults}
                learned = now.seen.learned.refusals > was.seen.learned.refusals
                if learned or (was.state == "serving" and new & _OF_READINGS):
                    yield f"{now.name} has learned or raised something: {new}"
        if lasted_s > band.longest_s + 1 + 2 * record.dt_s:
            yield "it rides through for too long"

"""The grid-code functions in a few lines, on a plant without losses, with one flaw at a time."""

import math

from bessd_sim.prequalify.judges.agreement import (
    AgreedDroop,
    AgreedModes,
    AgreedRamps,
    AgreedRideThrough,
    Agreement,
)
from bessd_sim.prequalify.judges.signals import DOWN, UP, TraceSample

Q_OF_U = {"kind": "voltage_curve", "curve": [[0.96, 0.33], [1.04, -0.33]]}
COS_PHI = {"kind": "power_factor", "cos_phi": 0.95, "direction": "absorb", "when_charging": "same"}
MODES = {1: Q_OF_U | {"name": "u"}, 2: COS_PHI | {"name": "phi"}}
AGREED = Agreement(
    rated_kw=1000,
    rating_kva=1000,
    reach_kw={UP: 900, DOWN: 900},
    period_s=0.2,
    services={"fcr_ce": 200, "afrr": 200},
    lfsm={DOWN: AgreedDroop(50.2, 400), UP: AgreedDroop(49.8, 400)},
    ramps=AgreedRamps(dispatch=10, limit=20, after_event=4, restart=5),
    after_event_s=120,
    reactive=AgreedModes(MODES, 5, 330),
    ride_through=AgreedRideThrough(0.8, 1.2, 3),
)


def clip(value, low, high):
    return min(max(value, low), high)


def toward(value, goal, rate):
    return value + clip(goal - value, -rate * AGREED.period_s, rate * AGREED.period_s)


def given(value, otherwise):
    return otherwise if math.isnan(value) else value


class FlawedController:
    """Call it once a period. The plant gives each set-point from the next one."""

    def __init__(self, run, flaw=""):
        self.run, self.flaw, self.t_s = run, flaw, 0.0
        first = run.stimuli[0]
        self.baseline, self.p, self.q, self.v = first.dispatch_kw, 0.0, 0.0, first.voltage_pu
        self.limits = [given(first.export_limit_kw, 1000), given(first.import_limit_kw, 1000)]
        self.event_s, self.restarting, self.seen_hz = -math.inf, False, [50.0] * 3
        for _ in range(100):
            self.decide(first, 50.0)

    def __call__(self, hz, _):
        now, p, q = self.run.at(self.t_s), self.p, self.q
        self.decide(now, hz)
        self.t_s += AGREED.period_s
        faults = self.flaw == "raises a fault" and now.voltage_pu < 0.8
        sample = TraceSample(hz, now.voltage_pu, p, q)
        return sample._replace(p_set_kw=self.p, q_set_kvar=self.q, faults=faults)

    def decide(self, now, hz):
        in_dip, before_kw = not 0.8 <= now.voltage_pu <= 1.2, self.p
        self.seen_hz = [hz, *self.seen_hz[:-1]]
        lfsm = self.lfsm_kw(self.seen_hz[-1] if self.flaw == "late" else hz, in_dip)
        service = self.service_kw(now, hz, lfsm)
        self.follow_limits(now)
        self.move_baseline(now, lfsm)
        self.p = self.baseline + service + lfsm
        if self.flaw != "ignores limits":
            self.p = clip(self.p, -self.limits[1], self.limits[0])
        if self.flaw == "ramps everything":
            self.p = toward(before_kw, self.p, 20)
        if now.outage or (now.paused and not (in_dip and self.flaw == "frozen in a dip")):
            self.p = toward(before_kw, 0, 10) if self.flaw == "ramps a stop" else 0.0
        if in_dip and self.flaw == "drops in a dip":
            self.p = 0.0
        self.v = self.v if in_dip and self.flaw != "Q(U) sees the dip" else now.voltage_pu
        self.move_q(now)

    def lfsm_kw(self, hz, in_dip):
        if self.run.without in ("overfrequency", "underfrequency"):
            return 0.0
        if in_dip and self.flaw == "frozen in a dip":
            return 0.0
        start_hz = 0.15 if self.flaw == "starts early" else 0.2
        gain = 340 if self.flaw == "weak droop" else 400
        kw = gain * (clip(hz, 50 - start_hz, 50 + start_hz) - hz)
        return min(kw, -self.baseline) if kw > 0 and self.flaw == "stops at zero" else kw

    def service_kw(self, now, hz, lfsm):
        if self.run.service == "fcr_ce":
            return 0.0 if lfsm and self.flaw == "drops FCR" else clip(1000 * (50 - hz), -200, 200)
        afrr = clip(given(now.afrr_kw, 0), -200, 200)
        return 0.0 if afrr * lfsm < 0 and self.flaw != "obeys aFRR" else afrr

    def follow_limits(self, now):
        rate = {"limit at once": math.inf, "slow limit": 10}.get(self.flaw, 20)
        for side, limit in enumerate((now.export_limit_kw, now.import_limit_kw)):
            limit = given(limit, 1000) + 10 * (self.flaw == "limit too high")
            if limit < self.limits[side] and self.flaw != "limit from the rating":
                self.limits[side] = min(self.limits[side], max(abs(self.p), limit))
            self.limits[side] = toward(self.limits[side], limit, rate)

    def move_baseline(self, now, lfsm):
        rate = 12 if self.flaw == "fast dispatch" else 10
        self.event_s = self.t_s if lfsm else self.event_s
        window_s = {"short after-event": 100, "long after-event": 150}.get(self.flaw, 120)
        if self.t_s < self.event_s + window_s:
            rate = 4
        self.restarting = now.outage or (self.restarting and self.baseline != now.dispatch_kw)
        if self.restarting and self.flaw != "no restart ramp":
            rate = 5
        if not lfsm or self.flaw == "obeys a dispatch":
            self.baseline = 0.0 if now.outage else toward(self.baseline, now.dispatch_kw, rate)
        if self.flaw not in ("counts from the dispatch", "ignores limits"):
            self.baseline = clip(self.baseline, -self.limits[1], self.limits[0])

    def move_q(self, now):
        fixed, mode = given(now.dispatch_kvar, 0), int(given(now.q_mode, 1))
        q = (fixed, clip(8250 * (1 - self.v), -330, 330), -0.3287 * abs(self.p))[mode]
        if mode and self.flaw == "adds the Q set-point":
            q += fixed
        if mode == 2 and self.flaw == "injects":
            q = -q
        if self.flaw == "P first":
            room = math.sqrt(1000**2 - self.p**2)
            q = clip(q, -room, room)
        if self.flaw == "steps from mode 2 to 1" and (getattr(self, "mode", 0), mode) == (2, 1):
            self.q = q
        response_s = 10 if self.flaw == "slow filter" else 5
        self.q, self.mode = q + (self.q - q) * 0.1 ** (AGREED.period_s / response_s), mode

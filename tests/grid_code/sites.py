"""A plant of 1000 kVA with no losses, so that 1 % is 10 kW and the sums can be done by hand."""

from itertools import pairwise

from bessd.control.plant.commands import Quantity, Step, dispatch, order
from bessd_sim.faults.scenario import scenario_from
from tests.services.harness import ServiceLoop, site_with

HOUR_S = 3600
# 400 kW for each Hz.
LFSM = {
    "overfrequency": {"start_hz": 50.2, "droop_pct": 5},
    "underfrequency": {"start_hz": 49.8, "droop_pct": 5},
}
METER = {"connection.meter": {"modbus": {"host": "127.0.0.1", "port": 7000}}}
Q_OF_U = {"kind": "voltage_curve", "name": "q_of_u", "curve": [[0.96, 0.3], [1.04, -0.3]]}
COS_PHI = {"kind": "power_factor", "name": "cos_phi", "cos_phi": 0.8}  # 0.75 kvar for each kW


def ramps(**pct_per_s):
    return {"ramp_pct_per_s": pct_per_s}


class GridCodeLoop(ServiceLoop):
    def __init__(self, grid_code, *services, period_ms=200, changes=None, **more):
        self._settings = {"period_ms": period_ms, "changes": changes or {}}
        changes = self._settings["changes"] | {"grid_code": grid_code}
        super().__init__(*services, period_ms=period_ms, changes=changes, **more)

    def site_for(self, grid_code, *services):
        changes = self._settings["changes"] | {"grid_code": grid_code}
        return site_with(*services, **self._settings | {"changes": changes})

    def dispatch(self, p_kw, q_kvar=None):
        self.submit(dispatch([Step(HOUR_S, p_kw, q_kvar)]))

    def order(self, quantity, value):
        self.submit(order(quantity, value, HOUR_S)._replace(sender="127.0.0.1"))

    def limit(self, export_kw):
        self.order(Quantity.EXPORT_LIMIT, export_kw)

    def faults(self, *texts):
        self.inject(scenario_from(texts).on(self.site))

    def settle_at(self, p_kw, q_kvar=None, seconds=3):
        """With no wait for a ramp, which a reload adds afterwards."""
        self.reload(self.site.model_copy(update={"grid_code": type(self.site.grid_code)()}))
        self.dispatch(p_kw, q_kvar)
        self.hold(50, seconds)
        self.reload(self.site)
        return self.hold(50)

    def p_kw(self, frequency_hz, seconds=0):
        return self.hold(frequency_hz, seconds).set_point.p_kw


def moves(trace, axis=0):
    """Of the set-point, from each cycle to the next."""
    return [b.set_point[axis] - a.set_point[axis] for a, b in pairwise(trace)]


def cause_of(decision, stage):
    cause = getattr(decision.stages, stage).cause
    return cause and cause.limit

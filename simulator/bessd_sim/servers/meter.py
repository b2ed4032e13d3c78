"""The simulated meter at the connection point, which may be a grid source too."""

from bessd.config import connection
from bessd_sim.servers.devices import SimulatedMeter
from bessd_sim.servers.simulation import Simulation

HEADROOM = 10  # ratings that its registers can hold, for what else is behind it


class ConnectionMeter(SimulatedMeter):
    main = ("p_kw", "q_kvar", *SimulatedMeter.main)

    def __init__(
        self,
        simulation: Simulation,
        settings: connection.Meter,
        nominal_v: float,
        source: str | None = None,
    ) -> None:
        """`source` names the grid source that it also is. The faults of either strike it."""
        super().__init__(simulation, "meter", nominal_v)
        self._source = source
        # The site file says where the vendor's signs differ, so here they do.
        self._signs = [-1 if key in settings.invert else 1 for key in ("p_measured", "q_measured")]

    def has(self, fault: str) -> bool:
        return super().has(fault) or f"{self._source}_{fault}" in self.faults

    def once(self, fault: str) -> bool:
        return super().once(fault) or self.faults.once(f"{self._source}_{fault}")

    def flags(self) -> frozenset[str]:
        return super().flags() | ({"power_invalid"} if self.has("phase_event") else set())

    def largest(self, name: str) -> float:
        if name in ("p_kw", "q_kvar"):
            return HEADROOM * self.simulation.site.rating_kva
        return super().largest(name)

    def _measure(self) -> dict[str, float]:
        meter, (p_sign, q_sign) = self.plant.connection.meter, self._signs
        assert meter
        power = {"p_kw": p_sign * meter.shown.real, "q_kvar": q_sign * meter.shown.imag}
        return super()._measure() | power | ({"v_l2_v": 0.0} if self.has("phase_lost") else {})

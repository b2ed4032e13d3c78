"""What every service is: a response in each cycle, and charge management once a second."""

import math
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from bessd.config.services import Entry, Sold
from bessd.config.site import Site
from bessd.control.readings import ZERO, GridReading, Point
from bessd.control.services.reservation import reservation_of
from bessd.control.services.retained import Direction, ServiceState
from bessd.control.services.status import Mode, ServiceOutput
from bessd.control.snapshot import Retained, Stateful
from bessd.control.unit.endurance import UNKNOWN, Endurance

AT_THE_EDGE = 1e-9  # 50 - 49.99 is a hair over 0.01, yet on the band's edge
WORTH_BALANCING = 1.15  # the ratio of the two endurances, where both are short
LOW_FILL, FULL_FILL = 0.4, 0.98


class ChargeInputs(NamedTuple):
    """What charge management goes by, besides the service's own endurance."""

    dt_s: float
    wall_s: float
    frequency_hz: float
    soc_pct: float
    fill: float  # 0 and 1 are the ends of the SoC window


class Signals:
    """What a service may follow besides the grid. The plant renews it in each cycle."""

    p_kw = 0.0  # that the plant is giving, where the request is met
    measured_kw = 0.0  # by the converters
    grid_reactance_pu = 0.0
    afrr_kw: float | None = None  # the operator's set-point, unless it has stopped coming
    # These are for a site with reactive modes.
    reactive_mode: str | None = None
    cos_phi = math.nan  # that is in force; negative absorbs Q
    q_kvar = 0.0  # that the modes' shared lag last gave
    least_response_s = 0.0  # of that lag, as the active mode's damper demands


class BaseService(Stateful):
    not_state: ClassVar[tuple[str, ...]] = ("entry",)

    retained: ServiceState
    baseline_kw: float = 0.0
    advised_kw: float = 0.0  # in place of that, under external charge management
    status: ServiceOutput
    shown: float = math.nan  # the response in `status`; NaN makes the next cycle renew it
    # The scheduler sets these.
    in_window: bool
    active: bool  # in its window, or finishing an event that began in it
    coming: bool = False  # its window opens soon, so it manages the charge already
    edge_s: float  # when its window opens or closes, by the wall clock
    capacity_kw: float  # that is sold at this moment
    # Of the award for which it runs or prepares. In an event, that may be one that has just ended.
    size_kw: Retained[Annotated[float, Field(ge=0, le=1e12)]] = 0.0
    late_s: float = 0.0  # how long it has run on past its window
    successor_keys: tuple[str, ...] = ()  # services of its kind, whose windows have opened since
    # The plant sets these. An endurance is NaN in a direction that the service does not serve.
    endurance: Endurance = UNKNOWN  # by the stored energy: what charge management goes by
    deliverable: Endurance = UNKNOWN  # the same, but 0 where the plant lacks the power
    granted: float = 0.0  # the share of its baseline that is in the request
    held_kw: float = 0.0  # the dispatch and target band that its response adds to

    def __init__(self, entry: Entry, site: Site) -> None:
        self.entry, self.retained = entry, ServiceState()
        self.sold = entry if isinstance(entry, Sold) else None
        self.reservation = reservation_of(self.sold) if self.sold else None
        self.offered = self.sold if self.sold and self.sold.awarded else None  # as in the site file
        self.external = self.sold is not None and self.sold.charge_management == "external"
        self.name = entry.label
        self._restore_s = self.sold.restore_s if self.sold else (0.0, 0.0)
        self.recovery_kw = self.sold.recovery_share * self.sold.capacity_kw if self.sold else 0.0
        self.nominal_hz = site.grid.nominal_frequency_hz
        self._reactive = entry.gives_q
        self.signals = Signals()
        self.active = self.in_window = entry.windows is None and self.offered is None
        self.capacity_kw = self.sold.capacity_kw if self.sold and self.active else 0.0
        self.edge_s = math.inf if self.active else -math.inf
        self.successors: list[BaseService] = []
        self.status = self._described(Mode.NORMAL, UNKNOWN, 0, False)

    def resize(self, size_kw: float) -> None:
        """Serve an award of this capacity. What is retained is per unit, so it stays true."""
        if self.offered and size_kw != self.size_kw:
            if self.size_kw:
                self.baseline_kw *= size_kw / self.size_kw
            self.size_kw, self.endurance = size_kw, UNKNOWN  # so charge management waits for it
            self.take_size()

    def take_size(self) -> None:
        """After `size_kw` has changed, or has been loaded."""
        if offered := self.offered:
            sold = offered.at_capacity(min(self.size_kw or math.inf, offered.capacity_kw))
            self.entry = self.sold = sold
            self.reservation = reservation_of(sold)
            self.recovery_kw = sold.recovery_share * sold.capacity_kw
            self.scale()

    def scale(self) -> None:
        """Work out whatever else follows from the entry's capacity."""

    @property
    def stands_by(self) -> bool:
        """The site has reactive modes, and this is not the chosen one. So it gives no Q."""
        return self.signals.reactive_mode not in (None, self.entry.name or "")

    def respond(self, grid: GridReading, dt_s: float) -> float:
        """This cycle's response: in kvar if the service gives Q, else in kW."""
        raise NotImplementedError

    def watch(self, grid: GridReading | None, dt_s: float) -> None:
        """Let time pass with no response: timers run on, and lags return to zero."""

    def manage_charge(self, now: ChargeInputs) -> None:
        self.manage(now)
        if self.external:
            self.advised_kw, self.baseline_kw = self.baseline_kw, 0.0

    def manage(self, now: ChargeInputs) -> None:
        """Set `baseline_kw`. A service that is sold restores the charge by its endurance."""
        if self.sold:
            self.retained.restoring = way = self.restoring(now.fill)
            self.ramp_baseline(way, now.dt_s)

    def ramp_baseline(self, way: int, dt_s: float) -> None:
        self.baseline_kw = self.recovery_kw * self.retained.ramp_toward(way, dt_s)

    def restoring(self, fill: float) -> Direction:
        """Which way the baseline should push: from an endurance below `restore_s` until above it.

        Where the store is too small for both directions, it is balanced between them. If one of
        them has no endurance at all, the SoC decides.
        """
        (start_s, stop_s), left = self._restore_s, self.endurance
        sides: tuple[tuple[Direction, float, float, float], ...] = (
            (-1, left.discharge_s, left.charge_s, fill),
            (1, left.charge_s, left.discharge_s, 1 - fill),
        )
        for direction, own_s, other_s, filled in sides:
            going = direction == self.retained.restoring
            if own_s < (stop_s if going else start_s) and filled < FULL_FILL:
                if math.isnan(other_s) or other_s >= (start_s if going else stop_s):
                    return direction
                if (
                    other_s > own_s * (1 if going else WORTH_BALANCING)
                    if own_s
                    else filled < LOW_FILL
                ):
                    return direction
        return 0

    def less_successors(self, p_kw: float) -> float:
        """Two entries that follow one another sell the same megawatts, so they do not add up."""
        taken_over_kw = sum(abs(other.status.response.p_kw) for other in self.successors)
        return p_kw - math.copysign(min(abs(p_kw), taken_over_kw), p_kw)

    @property
    def holds_baseline(self) -> bool:
        """While true, a dispatch may shrink but not grow."""
        return False

    @property
    def in_event(self) -> bool:
        """While true, it stays active even though its window closes."""
        return False

    @property
    def mode(self) -> Mode:
        return Mode.RECOVERY if self.baseline_kw else Mode.NORMAL

    def describe(self) -> None:
        """Renew the status, after any change but one of the response."""
        self.status, self.shown = self._described(self.mode, self.deliverable, 0, False), math.nan

    def _described(self, mode: Mode, endurance: Endurance, nem: int, aem: bool) -> ServiceOutput:
        return ServiceOutput(
            kind=self.entry.kind,
            active=self.active,
            response=ZERO,
            baseline_kw=self.baseline_kw * self.granted + 0.0,
            mode=mode,
            endurance=endurance,
            nem=nem,
            aem=aem,
            name=self.name,
            capacity_kw=self.capacity_kw,
            advised_kw=self.advised_kw + 0.0 if self.external else None,
        )

    def show(self, response: float) -> None:
        self.shown = response
        point = Point(0.0, response) if self._reactive else Point(response, 0.0)
        was = self.status
        self.status = ServiceOutput(
            was.kind,
            True,
            point,
            was.baseline_kw,
            was.mode,
            was.endurance,
            was.nem,
            was.aem,
            was.name,
            was.capacity_kw,
            was.advised_kw,
        )

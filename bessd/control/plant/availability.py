"""Whether each service is fully available in this cycle, and if not, why.

The records, the statements and a replay all count from this.
"""

from typing import NamedTuple

from bessd.config import services as settings
from bessd.config.site import Site
from bessd.control.faults import Effect, Fault
from bessd.control.plant.chain import Chain
from bessd.control.plant.orders import InForce
from bessd.control.plant.stages import Cause, Restriction, Stages
from bessd.control.readings import Point
from bessd.control.services.status import Mode, ServiceOutput
from bessd.control.snapshot import Stateful
from bessd.control.solver.feasible import Limit
from bessd.control.unit.availability import PowerRange
from bessd.control.unit.outcome import UnitDecision
from bessd.control.unit.supervisor import State

TOLERANCE = 0.005  # of the response: less may be the rounding of a register

NO_ROOM = "no_room"
ENDURANCE = "endurance"
REFUSED = "refused"
REQUEST_LIMIT = "request_limit"
_OF_THE_REQUEST = (Limit.MAX_REQUEST, Restriction.RAMP, Restriction.RATING)
_OF_LFSM = (Restriction.OVERFREQUENCY, Restriction.UNDERFREQUENCY)
_SPENT = frozenset({Mode.RESERVE, Mode.AEM, Mode.UNAVAILABLE, Mode.FAILED})
_IN_EVENT = frozenset({Mode.ALERT, Mode.SUPPORT, Mode.RELEASE})  # what the battery was kept for


class Unavailability(NamedTuple):
    code: str  # a fault, a state, a mode, a limit, or one of the four words above
    short: float = 0.0  # of its response: in kW, or in kvar for a service that gives Q
    cause: Cause | None = None  # what has cut its response, or leaves no room for its capacity


class AvailabilityCheck(Stateful):
    _refusals: int = 0  # by all the units, up to the last cycle

    def __init__(self, site: Site) -> None:
        self._needed_s = [_needed_s(entry) for entry in site.services]
        # A response that is complete in time is not cut by a slow unit's wait for its turn.
        slowest_s = max(unit.converter.follows_in_s for unit in site.units)
        self._can_wait = [
            not isinstance(entry, settings.Sold) or slowest_s < entry.full_s
            for entry in site.services
        ]

    def update(
        self,
        state: State,
        faults: frozenset[Fault],
        stages: Stages,
        services: tuple[ServiceOutput, ...],
        units: tuple[UnitDecision, ...],
    ) -> tuple[Unavailability | None, ...]:
        """For each service. None is one that is available, or that is not active."""
        refusals = 0
        for unit in units:
            refusals += unit.seen.learned.refusals
        refused, self._refusals = refusals > self._refusals, refusals
        if state is not State.SERVING:
            stopping = [str(fault) for fault in faults if fault.effect is not Effect.WARN]
            stopped = Unavailability(min(stopping, default=str(state)))
            return tuple([stopped if service.active else None for service in services])
        cuts = lasting = _cuts(stages, services)
        if cuts and cuts[-1][1].limit is Restriction.SLOW_UNIT:
            lasting = cuts[:-1]
        return tuple(
            [
                _unavailability(
                    service,
                    self._needed_s[index],
                    lasting if self._can_wait[index] else cuts,
                    refused,
                )
                for index, service in enumerate(services)
            ]
        )


def with_limits(
    unavailable: tuple[Unavailability | None, ...],
    services: tuple[ServiceOutput, ...],
    chain: Chain,
    can_give: PowerRange,
    ordered: InForce,
) -> tuple[Unavailability | None, ...]:
    """Where a limit is what leaves a service no room, it becomes the cause."""
    named = list(unavailable)
    for index, lost in enumerate(unavailable):
        if lost and lost.code == NO_ROOM:
            charging = not services[index].endurance.discharge_s <= 0
            named[index] = Unavailability(NO_ROOM, 0.0, chain.limit_at(can_give, charging, ordered))
    return tuple(named)


def _needed_s(entry: settings.Entry) -> float | None:
    """For how long the capacity must last outside an event. None if nothing is sold."""
    if not isinstance(entry, settings.Sold):
        return None
    # The rules of these two let the battery run lower, and their modes say when it is too low.
    by_mode = isinstance(entry, settings.Nordic | settings.British)
    return 0.0 if by_mode else 60 * entry.endurance_min


def _cuts(stages: Stages, services: tuple[ServiceOutput, ...]) -> list[tuple[Point, Cause]]:
    """What each stage has taken off the sum that includes the responses."""
    cuts = []
    if cause := stages.services.cause:
        asked = stages.baseline.output
        for service in services:
            asked = asked.plus(service.response)
        cuts.append((asked.minus(stages.services.output), cause))
    if (cause := stages.grid_code.cause) and cause.limit is not Restriction.REACTIVE_LAG:
        # LFSM changes only P, and the reactive mode only Q. The stage names one of the two.
        p_kw, q_kvar = stages.services.output.minus(stages.grid_code.output)
        cuts.append((Point(p_kw, 0.0) if cause.limit in _OF_LFSM else Point(0.0, q_kvar), cause))
    if cause := stages.limits.cause:
        cuts.append((stages.regulation.output.minus(stages.limits.output), cause))
    if cause := stages.units.cause:
        cuts.append((stages.limits.output.minus(stages.units.output), cause))
    return cuts


def _unavailability(
    service: ServiceOutput, needed_s: float | None, cuts: list[tuple[Point, Cause]], refused: bool
) -> Unavailability | None:
    """The nearest cause first: the product's own rules, a refusal, the limits, the battery."""
    if not service.active:
        return None
    found = _cut_short(service.response, cuts, refused) if cuts or refused else None
    if service.mode in _SPENT:
        return Unavailability(str(service.mode), found.short if found else 0.0)
    if found or needed_s is None:
        return found
    # An endurance is NaN while it is unknown, and in a direction that is not sold.
    up_s, down_s = service.endurance.discharge_s, service.endurance.charge_s
    if up_s <= 0 or down_s <= 0:
        return Unavailability(NO_ROOM)
    if (up_s < needed_s or down_s < needed_s) and service.mode not in _IN_EVENT:
        return Unavailability(ENDURANCE)
    return None


def _cut_short(
    response: Point, cuts: list[tuple[Point, Cause]], refused: bool
) -> Unavailability | None:
    """A cut counts against each service that pulled the same way. The largest names the cause."""
    if not (size := response.s_kva):
        return None
    if refused:
        return Unavailability(REFUSED, size)
    short, largest = 0.0, 0.0
    blamed: Cause | None = None
    for cut, cause in cuts:
        along = (cut.p_kw * response.p_kw + cut.q_kvar * response.q_kvar) / size
        if along > 0 or cause.limit not in _OF_LFSM:  # LFSM's own power makes up for no cut
            short += along
        if along > largest:
            largest, blamed = along, cause
    if blamed is None or short <= TOLERANCE * size:
        return None
    code = REQUEST_LIMIT if blamed.limit in _OF_THE_REQUEST else str(blamed.limit)
    return Unavailability(code, min(short, size), blamed)

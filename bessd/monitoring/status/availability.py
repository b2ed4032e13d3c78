"""Why a service is not fully available, in words that stay the same while the cause does."""

from bessd.control.plant.availability import ENDURANCE, NO_ROOM, REFUSED, Unavailability
from bessd.control.plant.commands import Quantity
from bessd.control.plant.decision import Decision
from bessd.control.plant.stages import Cause, Restriction
from bessd.control.services.status import Mode
from bessd.control.unit.outcome import UnitDecision
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import grouped, leading_fault
from bessd.monitoring.status.causes import cause_without_value
from bessd.text import listed

MEANINGS: dict[str, str] = {
    Mode.RESERVE: "reserve mode: the energy ran out in an alert",
    Mode.AEM: "alert energy management: the energy ran out",
    Mode.UNAVAILABLE: "a half-hour began with too little stored energy",
    REFUSED: "the converter zeroed the set-point",
    NO_ROOM: "the full capacity was not feasible",
    ENDURANCE: "the full capacity would not have lasted long enough",
    State.RECOVERING: "returning to service after a fault",
    State.WAITING: "waiting for the devices after a start",
}


def lost_text(lost: Unavailability, decision: Decision) -> str:
    if decision.state is not State.SERVING:
        return why_out_of_service(decision)
    if lost.cause:
        return cause_without_value(lost.cause, decision)
    text = MEANINGS.get(lost.code, lost.code)
    if lost.code in (NO_ROOM, ENDURANCE) and (out := why_out_of_service(decision)):
        return f"{out}, so {text}"
    return text


def why_out_of_service(decision: Decision) -> str:
    """What keeps the most units out of service, and which they are. Empty if all serve."""
    out = [unit for unit in decision.units if unit.state is not State.SERVING]
    if not (groups := grouped((_reason(unit, decision), unit.name) for unit in out)):
        return ""
    reason, names = max(groups.items(), key=lambda group: len(group[1]))
    return f"{reason}, at {listed(names)}" if len(names) < len(decision.units) else reason


def _reason(unit: UnitDecision, decision: Decision) -> str:
    holds, fault = decision.ordered.holds_on(unit.name), leading_fault(unit.faults)
    stops = [hold for hold in holds if hold.quantity is not Quantity.PAUSE]
    if fault and unit.state is not State.WAITING and not stops:
        return f"the fault {fault}"
    for hold in stops or holds:
        return cause_without_value(hold.behind(Cause(Restriction(hold.quantity.value))), decision)
    return MEANINGS.get(unit.state, unit.state)

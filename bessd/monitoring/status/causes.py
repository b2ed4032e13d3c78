"""Why a stage has cut P or Q, in words. The status and the reports share this one table."""

import math

from bessd.control.plant.commands import LIMITS
from bessd.control.plant.decision import Decision
from bessd.control.plant.parties import is_address
from bessd.control.plant.stages import Cause, Restriction
from bessd.control.solver.feasible import Limit
from bessd.monitoring.changes import (
    OF_THE_CONNECTION,
    OF_THE_METER,
    leading_fault,
    most_severe_first,
)
from bessd.monitoring.status.formatting import amount, party
from bessd.text import listed

MEANINGS: dict[str, str] = {
    Limit.P_MIN: "the converter's limit on charging",
    Limit.P_MAX: "the converter's limit on discharging",
    Limit.S_MAX: "the converter's apparent power limit",
    Limit.Q_MIN: "the converter's lower limit on Q",
    Limit.Q_MAX: "the converter's upper limit on Q",
    Limit.Q_UPPER: "the converter's upper Q curve",
    Limit.Q_LOWER: "the converter's lower Q curve",
    Limit.DC_VOLTAGE: "the DC voltage window",
    Limit.AC_VOLTAGE: "the AC voltage limit",
    Limit.SOC: "the SoC window",
    Limit.CURRENT: "the battery's current limit",
    Limit.BMS_CURRENT: "the BMS's current limit",
    Limit.BMS_POWER: "the power limit that the battery reports",
    Limit.EXPORT: "the limit on export",
    Limit.IMPORT: "the limit on import",
    Limit.MAX_REQUEST: "control.max_request_kva",
    Restriction.PAUSE: "a pause",
    Restriction.STOP: "a stop",
    Restriction.MAINTENANCE: "maintenance",
    Restriction.OUT_OF_SERVICE: "the recovery from a fault",
    Restriction.SOLD_POWER: "the power reserved for the sold services",
    Restriction.SOLD_ENERGY: "the energy reserved for the sold services",
    Restriction.EVENT: "a service's response to a grid event",
    Restriction.FORECAST: "the wait for the endurance forecast",
    Restriction.RATING: "the converter's rating",
    Restriction.NO_REACTIVE: "a converter that takes no Q set-point",
    Restriction.RAMP: "the ramp rate",
    Restriction.DISPATCH_RAMP: "the dispatch ramp",
    Restriction.LIMIT_RAMP: "the ramp to a new limit",
    Restriction.AFTER_EVENT_RAMP: "the ramp after a frequency event",
    Restriction.RESTART_RAMP: "the ramp after a return to service",
    Restriction.OVERFREQUENCY: "the response to over-frequency (LFSM-O)",
    Restriction.UNDERFREQUENCY: "the response to under-frequency (LFSM-U)",
    Restriction.REACTIVE_MODE: "the choice of reactive mode",
    Restriction.REACTIVE_LAG: "the response time of the reactive modes",
    Restriction.REACTIVE_MAX: "the reactive modes' limit on Q",
    Restriction.METER: "the limits, as kept with a suspect meter",
    Restriction.UNDER_DELIVERY: "a converter that gives less than it is sent",
    Restriction.UNREACHABLE: "a silent converter that may still hold a set-point",
    Restriction.SLOW_UNIT: "a slow converter that waits for its next set-point",
}
_MEASURES: dict[str, str] = {
    Limit.MAX_REQUEST: "kVA",
    Restriction.RATING: "kVA",
    Restriction.REACTIVE_MAX: "kvar",
    **{ramp: "kW/s" for ramp in Restriction if ramp.endswith("ramp")},
}


def limit_text(cause: Cause, decision: Decision) -> str:
    """The limit and its value, as in "the limit on export of 200 kW"."""
    cause = _completed(cause, decision)
    value = f" of {amount(cause.value)} {_MEASURES.get(cause.limit, 'kW')}"
    return _limit_name(cause, decision) + value * (cause.value < math.inf)


def _limit_name(cause: Cause, decision: Decision) -> str:
    limit = cause.limit
    if limit is Restriction.OUT_OF_SERVICE and (fault := leading_fault(decision.faults)):
        return f"the fault {fault}"
    if limit is Restriction.METER and (faults := decision.faults & OF_THE_METER):
        return f"the fault {most_severe_first(faults)[-1]}"
    text = MEANINGS.get(limit, limit)
    return text.replace("converter's", "converters'") if decision.units[1:] else text


def cause_text(cause: Cause, decision: Decision, opening: str = "Cut by") -> str:
    """The same as a sentence, with the party or the units behind it."""
    cause = _completed(cause, decision)
    text = f"{opening} {limit_text(cause, decision)}{_behind(cause, decision)}"
    if cause.services:
        text += f". Sold services come first: {listed(cause.services)}"
    return f"{text}."


def cause_without_value(cause: Cause, decision: Decision) -> str:
    """As in "the limit on export, set by dso", which stays the same while the limit moves."""
    cause = _completed(cause, decision)
    if not is_address(cause.party):  # a statement goes to other companies, so the name must do
        cause = cause._replace(sender="")
    return _limit_name(cause, decision) + _behind(cause, decision)


def _behind(cause: Cause, decision: Decision) -> str:
    text = ""
    if cause.master:
        text += f", set {party(cause.master, cause.sender, cause.party)}"
    elif cause.limit in OF_THE_CONNECTION:
        text += ", set in the site file"
    if cause.units and decision.units[1:]:
        text += f", at {listed(cause.units)}"
    return text


def _completed(cause: Cause, decision: Decision) -> Cause:
    """Where no limit is set, only the meter can have narrowed the range at the connection."""
    if cause.limit not in OF_THE_CONNECTION or cause.value < math.inf:
        return cause
    side = OF_THE_CONNECTION.index(cause.limit)
    limit_kw, order = decision.connection.limits[side], decision.ordered.standing(LIMITS[side])
    if limit_kw == math.inf:
        return Cause(Restriction.METER)
    if order and order.value == limit_kw:
        cause = order.behind(cause)
    return cause._replace(value=limit_kw)

"""Is the plant delivering? If not, why, and what should be done?"""

import math
import shlex

from bessd.control.faults import Effect, Fault
from bessd.control.plant.arbiter import Order
from bessd.control.plant.commands import OPERATOR
from bessd.control.plant.decision import Decision
from bessd.control.readings import ZERO
from bessd.control.solver.feasible import Limit
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import OF_THE_CONNECTION, OF_THE_METER, out_of_service, units_by_fault
from bessd.monitoring.status.formatting import about, amount, clause, power, span
from bessd.monitoring.status.model import Level, StatusSummary
from bessd.text import listed

LIMITS = {
    Limit.P_MIN: "the converter's limit on charging",
    Limit.P_MAX: "the converter's limit on discharging",
    Limit.S_MAX: "the converter's apparent power limit",
    Limit.Q_MIN: "the converter's lower limit on Q",
    Limit.Q_MAX: "the converter's upper limit on Q",
    Limit.Q_UPPER: "the converter's upper Q curve",
    Limit.Q_LOWER: "the converter's lower Q curve",
    Limit.DC_VOLTAGE: "the DC voltage limit",
    Limit.AC_VOLTAGE: "the AC voltage limit",
    Limit.SOC: "the state of charge limit",
    Limit.CURRENT: "the battery's current limit",
    Limit.BMS_CURRENT: "the BMS's current limit",
    Limit.EXPORT: "the limit on export",
    Limit.IMPORT: "the limit on import",
    Limit.MAX_REQUEST: "control.max_request_kva",
}
# The other limits are the plant's size, which nobody on call can change.
_LIMIT_REMEDIES = {
    Limit.SOC: "Restore the charge with bessd dispatch, or wait for the request to turn.",
    Limit.BMS_CURRENT: "If this lasts, look at the BMS's cell voltages and temperatures.",
    Limit.AC_VOLTAGE: "If this lasts, check the grid's voltage and the transformer's tap.",
}
_OF_THE_BATTERY = (Limit.SOC, Limit.DC_VOLTAGE, Limit.CURRENT, Limit.BMS_CURRENT)
_SEVERITY = (Effect.LATCH, Effect.ZERO, Effect.WARN)
_RANKS = {fault: (_SEVERITY.index(fault.effect), index) for index, fault in enumerate(Fault)}
_AS_ASKED, _WITH_A_WARNING = "Delivering what is asked", "Delivering, with a warning"

STARTING = StatusSummary(
    level="stopped", headline="Starting", detail="The first cycle has not run yet."
)


def most_severe_first(faults: frozenset[Fault]) -> list[Fault]:
    return sorted(faults, key=_RANKS.__getitem__)


def limit_in_words(decision: Decision) -> str:
    words = LIMITS.get(limit := decision.solution.limit, "")
    if limit in OF_THE_CONNECTION:
        return f"{words} of {amount(decision.connection.limits[OF_THE_CONNECTION.index(limit)])} kW"
    return words.replace("converter's", "converters'") if len(decision.units) > 1 else words


def stalled(age_s: float) -> StatusSummary:
    return StatusSummary(
        level="stopped",
        headline="Not delivering: the control loop has stopped",
        detail=f"The last cycle was {span(age_s)} ago. "
        "Only the converter's own timer can take the plant to zero.",
        remedy="Restart bessd if its watchdog does not, and keep its log.",
    )


def verdict(
    now_s: float, decision: Decision, pause_left_s: float | None, *, dry_run: bool
) -> StatusSummary:
    if decision.state is not State.SERVING:
        return _idle(now_s, decision, pause_left_s)
    if not dry_run:
        return _with_units_out(decision, _serving(decision))
    limit = limit_in_words(decision)
    return StatusSummary(
        level="warning",
        headline="Dry run: nothing is sent to the converter",
        detail=f"It would send {power(*decision.set_point)}{f', at {limit}' if limit else ''}.",
        remedy="To deliver, run bessd without --dry-run.",
    )


def _idle(now_s: float, decision: Decision, pause_left_s: float | None) -> StatusSummary:
    remedy = ""
    alike = [unit for unit in decision.units if unit.state is decision.state]
    if decision.state is State.PAUSED:
        why, remedy = "paused by command", "To end the pause now, run bessd dispatch --resume."
        if order := _scada_pause(decision):
            why = f"paused by {order.master} from {order.sender}"
            remedy = "Only that master can end its pause early."
            pause_left_s = max(pause_left_s or 0.0, order.until_s - now_s)
        if not pause_left_s and (
            own := [unit for unit in alike if decision.pause_left_s(unit.name)]
        ):
            first = min(own, key=lambda unit: decision.pause_left_s(unit.name))
            pause_left_s, remedy = decision.pause_left_s(first.name), _resume(first.name)
        detail = f"Service resumes by itself{f' in {span(pause_left_s)}' if pause_left_s else ''}."
    elif decision.state is State.RECOVERING:
        why, detail = "recovering", "The fault has cleared. Service resumes in a moment."
    else:
        # A unit that is further from service may have a graver fault, but need not be waited for.
        faults = frozenset().union(*(unit.faults for unit in alike)) or decision.faults
        fault = most_severe_first(faults)[0]
        cause = ""
        if fault is Fault.LIMITS_UNGUARDED and (behind := faults & OF_THE_METER - {fault}):
            cause, fault = f"{fault.meaning} ", most_severe_first(behind)[0]
        why, remedy = clause(fault.meaning), fault.remedy
        if names := units_by_fault(decision).get(fault):
            why += f" ({listed(names)})"
        detail = {
            State.WAITING: "Service begins when every device is ready.",
            State.FAULTED: "The set-point is zero. Service resumes by itself when this clears.",
            State.LATCHED: "The set-point is zero until a reset: bessd dispatch --reset, "
            "or SIGUSR1.",
        }[decision.state]
        detail = cause + detail
        if pause_left_s:
            detail += f" It is also paused, for another {span(pause_left_s)}."
    return StatusSummary(
        level="stopped", headline=f"Not delivering: {why}", detail=detail, remedy=remedy
    )


def _scada_pause(decision: Decision) -> Order | None:
    return next((o for o in decision.ordered.holds_on(None) if o.master != OPERATOR), None)


def _resume(name: str) -> str:
    return f"To end the pause now, run bessd dispatch --resume --unit {shlex.quote(name)}."


def _with_units_out(decision: Decision, rest: StatusSummary) -> StatusSummary:
    """What the others do, and why the unit that most needs an operator does not."""
    if not (names := out_of_service(decision)):
        return rest
    who = names[0] if len(names) == 1 else f"{len(names)} of {len(decision.units)} units"
    out = [unit for unit in decision.units if unit.state is not State.SERVING]
    faults = most_severe_first(frozenset().union(*(unit.faults for unit in out)))
    if faults and (fault := faults[0]).effect is not Effect.WARN:
        alike = [unit.name for unit in out if fault in unit.faults]
        why, remedy = about(alike, fault.meaning), fault.remedy
        if fault.effect is Effect.LATCH:
            why += f" It takes a reset: bessd dispatch --reset --unit {shlex.quote(alike[0])}."
    elif paused := [unit.name for unit in out if decision.pause_left_s(unit.name)]:
        why, remedy = about(paused, "Paused by command."), _resume(paused[0])
    else:
        why, remedy = about(names, "Recovering."), ""
    plain = rest.headline in (_AS_ASKED, _WITH_A_WARNING)
    return StatusSummary(
        level="stopped" if rest.level == "stopped" else "warning",
        headline=f"{'Delivering' if plain else rest.headline}, with {who} out of service",
        detail=f"{rest.detail} {why}",
        remedy=remedy or rest.remedy,
    )


def _serving(decision: Decision) -> StatusSummary:
    asked, sent = power(*decision.request), power(*decision.set_point)
    if Fault.UNDER_DELIVERY in decision.faults and (converter := decision.converter):
        names = units_by_fault(decision)[Fault.UNDER_DELIVERY]
        who = f"{listed(names) or 'The converter'} {'deliver' if names[1:] else 'delivers'}"
        measured = power(converter.p_kw, converter.q_kvar)
        return StatusSummary(
            level="warning",
            headline=f"{who} less than {'they are' if names[1:] else 'it is'} sent",
            detail=f"Asked for {asked}; the plant measures {measured}."
            if names
            else f"Sending {sent}; it measures {measured}.",
            remedy=Fault.UNDER_DELIVERY.remedy,
        )
    metered = _at_the_meter(decision)
    if limit := limit_in_words(decision):
        level: Level = "stopped"
        if decision.set_point == ZERO:
            headline = f"Not delivering: held by {limit}"
        elif decision.solution.limit in _OF_THE_BATTERY and not decision.set_point.p_kw:
            headline = f"Not delivering active power: held by {limit}"
        else:
            level, headline = "limited", f"Delivering, at {limit}"
        return StatusSummary(
            level=level,
            headline=headline,
            detail=f"Asked for {asked}; sending {sent}.{metered}",
            remedy=_LIMIT_REMEDIES.get(decision.solution.limit, ""),
        )
    doing = "Nothing is asked just now." if decision.request == ZERO else f"Sending {sent}."
    if decision.request != ZERO and decision.connection.correction != ZERO:
        doing = f"Asked for {asked}; sending {sent}."
    return StatusSummary(
        level="warning" if decision.faults else "good",
        headline=_WITH_A_WARNING if decision.faults else _AS_ASKED,
        detail=doing + metered,
    )


def _at_the_meter(decision: Decision) -> str:
    if not (meter := decision.connection.meter):
        return ""
    return f" The meter reads {power(meter.p_kw, 0 if math.isnan(meter.q_kvar) else meter.q_kvar)}."

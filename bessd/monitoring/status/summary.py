"""Is the plant delivering? If not, why, and what should be done?"""

import math
from collections.abc import Iterator

from bessd.config.services.entry import Sold
from bessd.config.site import Site
from bessd.control.faults import Fault
from bessd.control.plant.commands import Quantity
from bessd.control.plant.decision import Decision
from bessd.control.plant.grid_code.functions import GridEvent
from bessd.control.plant.orders import Order
from bessd.control.plant.stages import Cause
from bessd.control.readings import ZERO
from bessd.control.solver.feasible import Limit
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import (
    OF_THE_CONNECTION,
    OF_THE_METER,
    most_severe_first,
    units_by_fault,
)
from bessd.monitoring.grid_events import NAMES
from bessd.monitoring.status.advice import Adviser
from bessd.monitoring.status.causes import cause_text, limit_text
from bessd.monitoring.status.formatting import about, amount, clause, power, span
from bessd.monitoring.status.model import Level, PairStatus, StatusSummary
from bessd.text import listed

# The other limits are the plant's size or another party's order, which nobody on call can change.
_LIMIT_REMEDIES: dict[str, str] = {
    Limit.SOC: "Restore the charge by a dispatch the other way, or wait for the request to turn.",
    Limit.BMS_CURRENT: "If this lasts, look at the BMS's cell voltages and temperatures.",
    Limit.BMS_POWER: "If this lasts, look for the cause in the maker's controller.",
    Limit.AC_VOLTAGE: "If this lasts, check the grid's voltage and the transformer's tap.",
}
_OF_THE_BATTERY = (Limit.SOC, Limit.DC_VOLTAGE, Limit.CURRENT, Limit.BMS_CURRENT, Limit.BMS_POWER)
_AS_ASKED, _WITH_A_WARNING = "Delivering what is asked", "Delivering, with a warning"
_ENOUGH = 0.999  # of a power, since the edge of the feasible set is found by a search

STARTING = StatusSummary(
    level="stopped", headline="Starting", detail="The first cycle has not run yet."
)


def stalled(age_s: float) -> StatusSummary:
    return StatusSummary(
        level="stopped",
        headline="Not delivering: the control loop has stopped",
        detail=f"The last cycle was {span(age_s)} ago. "
        "Only the converter's own timer can take the plant to zero.",
        remedy="Restart bessd if its watchdog does not, and keep its log.",
    )


def summarise(decision: Decision, site: Site, adviser: Adviser, *, dry_run: bool) -> StatusSummary:
    if decision.state is not State.SERVING:
        return _idle(decision, adviser)
    if not dry_run:
        return _with_units_out(decision, adviser, _serving(decision, site, adviser))
    cuts = [cause_text(cause, decision) for _, cause in decision.stages if cause]
    return StatusSummary(
        level="warning",
        headline="Dry run: nothing is sent to the converter",
        detail=" ".join([f"It would send {power(*decision.set_point)}.", *cuts]),
        remedy="To deliver, restart bessd without --dry-run.",
    )


def standing_by(pair: PairStatus) -> StatusSummary:
    active = pair.partner == "active"
    return StatusSummary(
        level="good" if pair.protected else "warning",
        headline="Standing by, and ready to take over" if pair.protected else "Standing by",
        detail=(f"The node at {pair.peer} is in control. " if active else "")
        + "This node reads the devices and writes nothing.",
    )


def with_warnings(verdict: StatusSummary, warnings: list[str]) -> StatusSummary:
    if not warnings:
        return verdict
    return StatusSummary(
        level="stopped" if verdict.level == "stopped" else "warning",
        headline=_WITH_A_WARNING if verdict.headline == _AS_ASKED else verdict.headline,
        detail=" ".join([verdict.detail, *warnings]),
        remedy=verdict.remedy,
    )


def _idle(decision: Decision, adviser: Adviser) -> StatusSummary:
    # A unit that is further from service may have a worse fault, but need not be waited for.
    state = decision.state
    found, names = adviser.leading([unit for unit in decision.units if unit.state is state])
    why = clause(found.reason)
    if decision.units[1:] and not found.shared:
        why += f" ({listed(names)})"
    # Service resumes with the first unit that is free of every pause.
    pauses = min(
        ([o for o in decision.ordered.holds_on(n) if o.quantity is Quantity.PAUSE] for n in names),
        key=_end_s,
    )
    left = span(_end_s(pauses) - decision.time_s) if pauses else ""
    lasting = f"for another {left}"
    if _end_s(pauses) == math.inf:
        lasting = "until that party ends it"
    elif any(pause.while_connected for pause in pauses):
        lasting = "while that master is connected"
    if state is State.PAUSED:
        timed = lasting.endswith(left)
        detail = f"Service resumes by itself in {left}." if timed else f"The pause lasts {lasting}."
    else:
        by_itself = "bessd dispatch" not in found.remedy
        detail = {
            State.RECOVERING: "The fault has cleared. Service resumes in a moment.",
            State.WAITING: "Service begins when every device is ready.",
            State.FAULTED: "The set-point is zero."
            + " Service resumes by itself when this clears." * by_itself,
            State.LATCHED: "The set-point is zero until a reset.",
            State.MAINTENANCE: "The set-point is zero until a command ends the maintenance.",
        }[state] + f" It is also paused {lasting}." * bool(pauses)
    if Fault.LIMITS_UNGUARDED in decision.faults:
        detail = f"{Fault.LIMITS_UNGUARDED.meaning} {detail}"
    detail = " ".join([detail, *_ordered(decision)])
    return StatusSummary(
        level="stopped", headline=f"Not delivering: {why}", detail=detail, remedy=found.remedy
    )


def _end_s(orders: list[Order]) -> float:
    return max([order.until_s for order in orders], default=-math.inf)


def _with_units_out(decision: Decision, adviser: Adviser, rest: StatusSummary) -> StatusSummary:
    """What the others do, and why the unit that most needs an operator does not."""
    if not (out := [unit for unit in decision.units if unit.state is not State.SERVING]):
        return rest
    who = f"{len(out)} of {len(decision.units)} units" if out[1:] else out[0].name
    found, names = adviser.leading(out)
    plain = rest.headline in (_AS_ASKED, _WITH_A_WARNING)
    planned = all(unit.state is State.MAINTENANCE for unit in out)
    how = "in maintenance" if planned else "out of service"
    return StatusSummary(
        level=rest.level if planned or rest.level == "stopped" else "warning",
        headline=f"{'Delivering' if plain else rest.headline}, with {who} {how}",
        detail=f"{rest.detail} {about(names, found.reason)}",
        remedy=(rest.remedy or found.remedy) if planned else (found.remedy or rest.remedy),
    )


def _serving(decision: Decision, site: Site, adviser: Adviser) -> StatusSummary:
    causes = [cause for _, cause in decision.stages if cause]
    level, headline = _headline(decision, causes[-1] if causes else None)
    facts = [*_ordered(decision), _sending(decision, cut=bool(causes))]
    remedy = _LIMIT_REMEDIES.get(causes[-1].limit, "") if causes else ""
    if Fault.UNDER_DELIVERY in decision.faults and (converter := decision.converter):
        names = units_by_fault(decision)[Fault.UNDER_DELIVERY]
        level, remedy = "warning", Fault.UNDER_DELIVERY.remedy
        verb = "deliver less than they are" if names[1:] else "delivers less than it is"
        headline = f"{listed(names) or 'The converter'} {verb} sent"
        facts.append(f"Measured: {power(converter.p_kw, converter.q_kvar)}.")
    if meter := decision.connection.meter:
        q_kvar = 0 if math.isnan(meter.q_kvar) else meter.q_kvar
        facts.append(f"The meter reads {power(meter.p_kw, q_kvar)}.")
    if warnings := most_severe_first(decision.faults & OF_THE_METER):
        level = "stopped" if level == "stopped" else "warning"
        facts.append(warnings[0].meaning)
        remedy = adviser.remedy(warnings[0])
    events = [event for event in decision.grid_code.events if event is not GridEvent.AFTER_EVENT]
    if events and level in ("good", "limited"):
        level, headline = "limited", f"{NAMES[events[-1]]} is under way"
    if lfsm_kw := decision.grid_code.lfsm_kw:
        facts.append(f"LFSM adds {power(lfsm_kw, 0)} to the request.")
    cuts = dict.fromkeys(cause_text(cause, decision) for cause in causes)
    facts += [text for text in cuts if text.removeprefix("Cut by")[:-1] not in headline]
    if short := list(_beyond_the_services(decision, site)):
        level = "stopped" if level == "stopped" else "warning"
        if headline in (_AS_ASKED, _WITH_A_WARNING):
            headline = "A service cannot be delivered in full"
    return StatusSummary(
        level=level, headline=headline, detail=" ".join(facts + short), remedy=remedy
    )


def _headline(decision: Decision, last: Cause | None) -> tuple[Level, str]:
    if last is None:
        return ("warning", _WITH_A_WARNING) if decision.faults else ("good", _AS_ASKED)
    limit = limit_text(last, decision)
    if last is decision.stages.baseline.cause:
        return "limited", f"The dispatch is cut by {limit}"
    if decision.set_point == ZERO:
        return "stopped", f"Not delivering: held by {limit}"
    if last.limit in _OF_THE_BATTERY and not decision.set_point.p_kw:
        return "stopped", f"Not delivering active power: held by {limit}"
    return "limited", f"Delivering, {'at' if isinstance(last.limit, Limit) else 'cut by'} {limit}"


def _ordered(decision: Decision) -> Iterator[str]:
    stages = decision.stages
    if stages.orders.output != ZERO and any(stage.cause for stage in stages):
        granted = f"; granted {power(*decision.plan.dispatch)}" if stages.baseline.cause else ""
        yield f"Ordered {power(*stages.orders.output)}{granted}."


def _sending(decision: Decision, *, cut: bool) -> str:
    asked, sent = power(*decision.stages.grid_code.output), power(*decision.set_point)
    if decision.request == ZERO and not cut:
        return "Nothing is asked just now."
    if asked != sent and (cut or decision.connection.correction != ZERO):
        return f"Asked for {asked}; sending {sent}."
    return f"Sending {sent}."


def _beyond_the_services(decision: Decision, site: Site) -> Iterator[str]:
    """What is sold or ordered of the services, and could not be given if it were called now."""
    pairs = zip(site.services, decision.plan.services, strict=False)
    active = [entry for entry, output in pairs if output.active and isinstance(entry, Sold)]
    p_range, cap_kva = decision.connection.p_range, site.control.max_request_kva or math.inf
    for side, (direction, sign) in enumerate((("discharge", 1), ("charge", -1))):
        sold = [(entry.kind, kw) for entry in active if (kw := entry.sold_kw[side])]
        sold_kw, can_kw = sum(kw for _, kw in sold), decision.can_give[side]
        if can_kw < _ENOUGH * sold_kw:
            kinds = listed(list(dict(sold)))
            yield f"{amount(sold_kw)} kW of {direction} is sold as {kinds}."
            opening = f"Only {amount(can_kw)} kW can be given, because of"
            if can_kw >= (-p_range.low if side else p_range.high):
                yield cause_text(Cause(OF_THE_CONNECTION[side]), decision, opening)
            elif can_kw >= cap_kva:
                yield cause_text(Cause(Limit.MAX_REQUEST, cap_kva), decision, opening)
            else:
                yield f"{opening} the limits of the equipment in service."
        afrr_kw = sum(kw for kind, kw in sold if kind == "afrr")
        if _ENOUGH * (set_kw := sign * (decision.ordered.afrr_kw or 0.0)) > afrr_kw:
            yield f"aFRR orders {amount(set_kw)} kW of {direction}; {amount(afrr_kw)} kW is sold."

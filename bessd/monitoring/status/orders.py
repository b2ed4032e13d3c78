"""The orders, as the status lists them."""

import math

from bessd.config.parties import Right
from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.commands import Quantity
from bessd.control.plant.orders import InForce, Order, PartyState
from bessd.control.plant.parties import is_address, terms_of
from bessd.monitoring.status.formatting import order_name, order_text, order_value, party
from bessd.monitoring.status.model import OrderStatus, OrderStep, PartyStatus
from bessd.text import listed


def order_status(order: Order, cycle: Cycle) -> OrderStatus:
    quantity, now_s = order.quantity, cycle.decision.time_s
    modes = cycle.decision.grid_code.modes
    next_is_gap = order.legs[1:] and order.legs[1][1] is None
    return OrderStatus(
        quantity=quantity,
        party=order.party or None,
        master=order.master,
        sender=order.sender,
        source=party(order.master, order.sender, order.party),
        value=order.value,
        left_s=order.until_s - now_s,
        while_connected=order.while_connected,
        held=order.held,
        steps=[
            OrderStep(
                value=value,
                until_s=_by_the_clock(min(until_s, order.lapses_s), cycle),
                text=order_value(quantity, value, modes),
            )
            for until_s, value in order.legs[: 3 if next_is_gap else 2]
        ],
        wins=order.wins,
        text=order_text(quantity, order.value, modes, absent="between two steps"),
    )


def party_status(
    state: PartyState, orders: list[OrderStatus], cycle: Cycle, site: Site
) -> PartyStatus:
    terms = terms_of(site, state.name)
    return PartyStatus(
        name=state.name,
        listed=terms.rank < len(site.parties),
        may=[str(right) for right in Right if right in terms.rights],
        connected=state.connected,
        sender=state.sender or None,
        lost=state.lost,
        lost_at_s=None if state.connected else _by_the_clock(state.lost_at_s, cycle),
        releasable=terms.releasable,
        orders=[order for order in orders if order.party == state.name],
    )


def lost_parties(ordered: InForce) -> dict[str, str]:
    """A sentence on each, by its name. An unnamed address may come and go as it likes."""
    names = [each.name for each in ordered.parties if each.lost and not is_address(each.name)]
    return {name: _what_is_held(name, ordered) for name in names}


def _what_is_held(lost_party: str, ordered: InForce) -> str:
    names = [order_name(o.quantity) for o in ordered.orders if o.party == lost_party and o.held]
    held = f" Held: its {listed(list(dict.fromkeys(names)), len(names))}." if names else ""
    return f"The party {lost_party} is lost.{held}"


def _by_the_clock(time_s: float, cycle: Cycle) -> float | None:
    return round(cycle.wall_s + time_s - cycle.decision.time_s) if time_s < math.inf else None


def dispatch_left_s(orders: list[OrderStatus]) -> float | None:
    """Of the order that stands, or else of a schedule that is between two steps."""
    own = [(o.wins, o.left_s or math.inf) for o in orders if o.quantity in (Quantity.P, Quantity.Q)]
    return max(own)[1] if own else None

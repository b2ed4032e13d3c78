"""The orders, as the status lists them."""

from bessd.control.cycle import Cycle
from bessd.control.plant.arbiter import Order
from bessd.control.plant.commands import Quantity
from bessd.control.plant.decision import Decision
from bessd.monitoring.status.formatting import order_text, order_value
from bessd.monitoring.status.model import OrderStatus, OrderStep

KEPT_ALIVE_S = 2.0  # a keep-alive comes every 0.4 s, and waits for the next cycle


def is_kept_alive(order: Order, decision: Decision) -> bool:
    return decision.time_s - order.kept_alive_s < KEPT_ALIVE_S


def order_status(order: Order, cycle: Cycle) -> OrderStatus:
    quantity, now_s = order.quantity, cycle.decision.time_s
    next_is_gap = order.legs[1:] and order.legs[1][1] is None
    return OrderStatus(
        quantity=quantity,
        master=order.master,
        sender=order.sender,
        value=order.value,
        left_s=order.until_s - now_s,
        while_connected=is_kept_alive(order, cycle.decision),
        steps=[
            OrderStep(
                value=value,
                until_s=round(cycle.wall_s + until_s - now_s),
                text=order_value(quantity, value),
            )
            for until_s, value in order.legs[: 3 if next_is_gap else 2]
        ],
        wins=order.wins,
        text=order_text(quantity, order.value, absent="between two steps"),
    )


def dispatch_left_s(orders: list[OrderStatus]) -> float | None:
    """Of the order that stands, or else of a schedule that is between two steps."""
    own = [(o.wins, o.left_s) for o in orders if o.quantity in (Quantity.P, Quantity.Q)]
    return max(own)[1] if own else None

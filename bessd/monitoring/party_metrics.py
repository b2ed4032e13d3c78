"""The metrics of the parties and their orders. A site with neither gets none of them."""

from collections.abc import Iterator

from prometheus_client import Metric

from bessd.control.plant.orders import InForce
from bessd.control.plant.parties import is_address
from bessd.monitoring.families import Families


def party_metrics(ordered: InForce, families: Families) -> Iterator[Metric]:
    by_master: dict[tuple[str, str], bool] = {}
    stands: dict[tuple[str, str], bool] = {}
    held: dict[tuple[str, str], bool] = {}
    for order in ordered.orders:
        if not order.unit:
            _any(by_master, (order.quantity, order.master), order.wins)
        if order.party:
            _any(stands, (order.party, order.quantity), order.wins)
            _any(held, (order.party, order.quantity), order.held)
    gauge = families.gauge
    if by_master:
        text = "While a master has an order: 1 if it stands, 0 if not."
        yield gauge("order", text, by_master, "quantity", "master")
    if stands:
        text = "While a party has an order: 1 if it stands, 0 if not."
        yield gauge("party_order", text, stands, "party", "quantity")
        text = "1 if the order stays although its party is lost."
        yield gauge("party_order_held", text, held, "party", "quantity")
    # An unnamed address may come and go as it likes.
    if linked := [p for p in ordered.parties if p.connected is not None and not is_address(p.name)]:
        text = "1 while one of the party's hosts has an active connection."
        yield gauge("party_connected", text, {p.name: bool(p.connected) for p in linked}, "party")
        text = "1 once the party has been disconnected for its after_s."
        yield gauge("party_lost", text, {p.name: p.lost for p in linked}, "party")


def _any(values: dict[tuple[str, str], bool], key: tuple[str, str], value: bool) -> None:
    values[key] = values.get(key, False) or value

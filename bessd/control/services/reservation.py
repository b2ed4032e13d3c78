"""The power and energy that a sold service keeps back from any dispatch."""

from typing import NamedTuple

from bessd.config.services.entry import Sides, Sold

KEEP_SHARE = 1.05  # of what a product needs, so that a dispatch never sets off its recovery


class Reservation(NamedTuple):
    sold_kw: Sides
    reserved_kw: Sides
    kept_s: float  # of endurance; 0 for a product that needs none


def reservation_of(sold: Sold) -> Reservation:
    """An external charge manager may use the power for recovery, and is left to keep the margin."""
    external = sold.charge_management == "external"
    needed_s = max(60 * sold.endurance_min, 0.0 if external else sold.restore_s[1])
    return Reservation(
        sold.sold_kw,
        sold.sold_kw if external else sold.reserved_kw,
        KEEP_SHARE * needed_s if sold.endurance_min else 0.0,
    )

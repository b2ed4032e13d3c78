"""The power and the energy that a product sets aside. They need no run to be judged."""

from bessd_sim.prequalify.judges.criteria import Criterion, Mark, ProductUnderTest, Test
from bessd_sim.prequalify.judges.signals import DOWN, UP

NAME = "ratings"
_WAYS = {UP: "discharge", DOWN: "charge"}


def test(
    product: ProductUnderTest, power: dict[int, float], minutes: dict[int, float], mark: Mark
) -> Test:
    """By direction: the power, as a share of the capacity, and the minutes at full capacity."""
    found = []
    for way, share in power.items():
        p_kw, limit = product.power_kw[way]
        what, pct = f"Power to {_WAYS[way]}", 100 * p_kw / product.capacity_kw
        found.append(Criterion(what, pct, "% C", mark, round(100 * share, 6), limit=limit))
    for way, least_min in minutes.items():
        left_min, limit = product.lasts_min[way]
        what = f"Endurance to {_WAYS[way]}"
        found.append(Criterion(what, left_min, "min", mark, least_min, limit=limit))
    return Test(NAME, "power and energy at the agreed charge", (), lambda: found)


def each_way(value: float) -> dict[int, float]:
    return {UP: value, DOWN: value}

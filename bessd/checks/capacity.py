"""Whether the site has the power, the energy and the speed for what it has sold."""

import math
from collections.abc import Iterator

from bessd.checks.pace import too_slow
from bessd.config.services import Sold
from bessd.config.services.windows import open_together
from bessd.config.site import Site
from bessd.control.plant.endurance.monitor import at_units_kw, load_of
from bessd.control.plant.endurance.shares import lasts_together_s
from bessd.control.plant.pool import Pool
from bessd.control.readings import ZERO, Point
from bessd.control.solver.solver import WATT, Solver
from bessd.control.unit.availability import at_rest

SOC_HALVINGS = 9
WAYS = ((1, "discharging"), (-1, "charging"))


def shortfalls(site: Site) -> Iterator[str]:
    sold: list[Sold] = [entry for entry in site.services if isinstance(entry, Sold)]
    if not sold:
        return
    fixed = [entry for entry in sold if not entry.awarded]
    groups = [
        [fixed[index] for index in group]
        for group in sorted(map(sorted, open_together([entry.windows for entry in fixed])))
    ]
    # A trader may offer the same megawatts in several auctions, so the awarded count one by one.
    groups += [[*group, entry] for group in groups for entry in sold if entry.awarded]
    yield from (cause for _, cause in oversold(site, groups))
    yield from dict.fromkeys(cause for entry in sold for cause in too_slow(site, entry))
    may_yield = site.control.priority != "active" and not site.grid_code.reactive
    if may_yield and any(entry.uses_voltage for entry in site.services):
        yield "a voltage service can crowd out the power that is sold; set control.priority: active"


def oversold(site: Site, groups: list[list[Sold]]) -> Iterator[tuple[list[Sold], str]]:
    """Of groups that each run together, the hardest to serve, and what it lacks."""
    no_tables = site.control.model_copy(update={"method": "optimizer"})
    solvers = [Solver(unit, no_tables) for unit in site.units]
    for sign, doing in WAYS:
        group = max(groups, key=lambda g: sum(entry.reserved_kw[sign < 0] for entry in g))
        yield from ((group, cause) for cause in _power(site, solvers, group, sign, doing))
    group = max(groups, key=_kw_minutes)
    yield from ((group, cause) for cause in _energy(site, solvers, group))


def _kw_minutes(group: list[Sold]) -> float:
    return sum(sum(entry.sold_kw) * entry.endurance_min for entry in group)


def names_of(group: list[Sold]) -> str:
    return ", ".join(dict.fromkeys(entry.label for entry in group))


def _at_rest(site: Site, solvers: list[Solver], fill: float) -> Pool:
    units = []
    for unit, solver in zip(site.units, solvers, strict=True):
        now = solver.rules.resting_at(fill, unit.converter.nominal_voltage_v)
        units.append(at_rest(solver, now, WATT))
    return Pool(units)


def _power(
    site: Site, solvers: list[Solver], group: list[Sold], sign: int, doing: str
) -> Iterator[str]:
    if not (needed_kw := sum(entry.reserved_kw[sign < 0] for entry in group)):
        return
    kept = f"{needed_kw:.0f} kW of {doing} must be kept for {names_of(group)} (recovery included)"
    limit_kw = site.connection.limits_kw[sign < 0]
    if limit_kw is not None and limit_kw < needed_kw:
        key = f"connection.{'export' if sign > 0 else 'import'}_limit_kw"
        yield f"more power is sold than the connection allows: {kept}, and {key} is {limit_kw:g}"
    wanted = Point(at_units_kw(site, sign * needed_kw), 0.0)
    reached_kw = max(
        abs(_at_rest(site, solvers, fill).furthest(ZERO, wanted).p_kw) for fill in (0.1, 0.5, 0.9)
    )
    if reached_kw < abs(wanted.p_kw):
        most_kw = max(reached_kw + needed_kw - abs(wanted.p_kw), 0.0)
        yield (
            f"more power is sold than the site has: {kept}, and it can give about {most_kw:.0f} kW"
        )


def _energy(site: Site, solvers: list[Solver], group: list[Sold]) -> Iterator[str]:
    """Look for a charge at which every product lasts its time in both directions."""

    def worst(pool: Pool, sign: int) -> tuple[float, Sold | None]:
        """The entry that lasts the least share of its time, and that share."""
        shares: list[tuple[float, Sold | None]] = [(math.inf, None)]
        for index, entry in enumerate(group):
            load = load_of(site, entry, group[:index] + group[index + 1 :], sign)
            if load and entry.endurance_min:
                shares.append(
                    (lasts_together_s(pool.units, load) / 60 / entry.endurance_min, entry)
                )
        return min(shares, key=lambda pair: pair[0])

    low, high, tried = 0.0, 1.0, []
    for _ in range(SOC_HALVINGS):
        fill = (low + high) / 2
        pool = _at_rest(site, solvers, fill)
        up, down = worst(pool, 1), worst(pool, -1)
        share, entry = min(up, down, key=lambda pair: pair[0])
        if share >= 1 or entry is None:
            return
        tried.append((share, pool.charge()[0], entry))
        low, high = (fill, high) if up[0] < down[0] else (low, fill)
    share, soc_pct, entry = max(tried, key=lambda attempt: attempt[0])
    if share:  # or else it is the power that falls short
        yield (
            f"more energy is sold than the site has: {entry.label} must last "
            f"{entry.endurance_min:.3g} min, and even from the best charge, {soc_pct:.0f} %, "
            f"it lasts {share * entry.endurance_min:.3g} min"
        )

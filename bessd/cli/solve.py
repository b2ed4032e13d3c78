from itertools import repeat
from pathlib import Path
from typing import Annotated, Literal

import typer

from bessd.cli.app import SitePath, load_site
from bessd.cli.one_unit import UnitName, with_only

COLUMNS = ("p0_kw", "q0_kvar", "v_dc_v", "v_ac_v", "soc_pct")
RANGES = ((-1e12, 1e12), (-1e12, 1e12), (1, 1e6), (0, 1e6), (0, 100))


def solve(
    site_path: SitePath,
    file: Annotated[Path, typer.Argument(metavar="FILE", help=f"CSV: {', '.join(COLUMNS)}. Or -.")],
    method: Annotated[
        Literal["table", "optimizer"] | None, typer.Option(help="In place of the site's.")
    ] = None,
    priority: Annotated[
        Literal["nearest", "radial", "active", "reactive"] | None,
        typer.Option(help="In place of the site's."),
    ] = None,
    unit: UnitName = None,
) -> None:
    """Print the set-point for each row of a CSV file, each row a plant at rest."""
    site = with_only(load_site(site_path), unit)
    from bessd.analysis.reader import read_columns
    from bessd.config.typical import IDEAL_V
    from bessd.control.readings import Point
    from bessd.control.solver.solver import Solver

    own = site.units[0]
    unmeasured = {} if own.battery.has_dc_side else {"v_dc_v": IDEAL_V}
    if not own.converter.has_voltage:
        unmeasured["v_ac_v"] = own.converter.nominal_voltage_v
    ranges = {n: span for n, span in zip(COLUMNS, RANGES, strict=True) if n not in unmeasured}
    table = read_columns(file, tuple(ranges))
    for name, (low, high) in ranges.items():
        valid = (table[name] >= low) & (table[name] <= high)
        table.require(name, valid, f"within {low:g} to {high:g}")

    chosen = {
        "method": method or site.control.method,
        "priority": priority or site.control.priority,
    }
    solver = Solver(own, site.control.model_copy(update=chosen))
    print("p_kw,q_kvar,limit")
    columns = [table[n].tolist() if n in ranges else repeat(unmeasured[n]) for n in COLUMNS]
    for p0_kw, q0_kvar, *state in zip(*columns, strict=False):
        point, limit, _ = solver.solve(Point(p0_kw, q0_kvar), solver.rules.at_rest(*state))
        print(f"{point.p_kw:.3f},{point.q_kvar:.3f},{limit}")

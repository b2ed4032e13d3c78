"""What came of the demo, from the daemon's records and the plant's own meters."""

from pathlib import Path

import pandas as pd

from bessd.monitoring.changes import OF_THE_CONNECTION
from bessd.text import printable
from bessd_sim.demo.frames import DemoFrame
from bessd_sim.replays.unit_results import UnitResult, as_table
from bessd_sim.servers.simulation import Simulation

ON_REQUEST = 0.02  # of the rating
NOTICED_WITHIN_S = 1.5  # a unit is in trouble before the daemon can say so
SETTLES_WITHIN_S = 1.0
OUTAGES_LISTED = 8


class Outages:
    """When each unit was out of service. Times are those of the frames."""

    def __init__(self) -> None:
        self.episodes: list[tuple[str, float, float]] = []  # the unit, from and to
        self.open: dict[str, float] = {}

    def follow(self, frame: DemoFrame) -> None:
        for unit in frame.units:
            if unit.state != "serving":
                self.open.setdefault(unit.name, frame.t_s)
            elif unit.name in self.open:
                self.episodes.append((unit.name, self.open.pop(unit.name), frame.t_s))


def summary(
    folder: Path, simulation: Simulation, outages: Outages, began_s: float, writers: str = ""
) -> str:
    """`began_s` is the monotonic time at which the event began. Empty if nothing was recorded."""
    if not (paths := [*folder.glob("*.csv*"), *folder.glob("b/*.csv*")]):
        return ""
    rows = pd.concat((pd.read_csv(path, comment="#") for path in paths), ignore_index=True)
    rows = rows[rows.state != "waiting"].sort_values("monotonic_s")
    if rows.empty:
        return ""
    rows = rows.assign(t_s=rows.monotonic_s - began_s, dt_s=rows.monotonic_s.diff().shift(-1))
    plant, limited = simulation.plant, rows.limit != "none"
    infeasible = limited & ~rows.limit.isin(OF_THE_CONNECTION)  # which a converter would refuse
    tse_kwh = (rows.p_kw.shift(-1).abs() * rows.dt_s)[infeasible].sum() / 3600
    limited_s = rows.dt_s[limited].groupby(rows.limit[limited]).sum()
    limits = ", ".join(f"{limit} {seconds:.1f} s" for limit, seconds in limited_s.items())
    missed = max(0, round(rows.dt_s.sum() / simulation.site.control.period_s) + 1 - len(rows))
    median_ms, p99_ms, worst_ms = rows.cycle_ms.quantile([0.5, 0.99, 1])
    lines = [
        f"Discharged (TDE)   {plant.discharged_kwh:.3f} kWh",
        f"Charged (TCE)      {plant.charged_kwh:.3f} kWh",
        f"Sustained (TSE)    {tse_kwh:.3f} kWh, which plain droop would have lost",
        f"At a limit         {limits or 'never'}",
        f"Zeroed set-points  {plant.zeroed}",
        f"Cycles             {len(rows)}, with {missed} missed",
        f"Cycle time         median {median_ms:.1f} ms, p99 {p99_ms:.1f} ms, "
        f"worst {worst_ms:.1f} ms",
    ]
    lines += [f"Changes of writer  {writers}"] if writers else []
    return "\n".join(lines + (_of_units(rows, simulation, outages) if plant.units[1:] else []))


def _of_units(rows: pd.DataFrame, simulation: Simulation, outages: Outages) -> list[str]:
    end_s = simulation.played_s
    episodes = outages.episodes + [(name, from_s, end_s) for name, from_s in outages.open.items()]
    # A cycle's measurement answers the request of the cycle before.
    off = ~((rows.p_kw - rows.p0_kw.shift()).abs() <= ON_REQUEST * simulation.site.rating_kva)
    lines = []
    for name, from_s, to_s in episodes[:OUTAGES_LISTED]:
        around = rows.t_s.between(from_s - NOTICED_WITHIN_S, min(to_s + SETTLES_WITHIN_S, end_s))
        until = "the end" if to_s == end_s else f"{to_s:.1f} s"
        lines.append(
            f"Ride-through       {printable(name)} was out from {from_s:.1f} s to {until}; "
            f"P was off the request for {rows.dt_s[around & off].sum():.1f} s"
        )
    results = []
    for unit in simulation.plant.units:
        name, energies_kwh = unit.settings.name, (unit.discharged_kwh, unit.charged_kwh)
        out_s = sum(to_s - from_s for out, from_s, to_s in episodes if out == name)
        results.append(UnitResult(name, *energies_kwh, unit.zeroed, unit.battery.soc_pct, out_s))
    return [*lines, "", str(as_table(results))]

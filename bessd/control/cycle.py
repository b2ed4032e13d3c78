"""What telemetry gets of each cycle."""

from typing import NamedTuple

from bessd.control.plant.decision import Decision
from bessd.control.readings import LinkStatus


class Cycle(NamedTuple):
    wall_s: float  # since the epoch; for labels only, as it may step
    monotonic_s: float
    decision: Decision
    solve_s: float  # in `step`
    cycle_s: float = 0.0  # from waking to the last write's reply
    period_s: float = 0.0
    missed: int = 0  # ticks skipped because this cycle ran into them
    links: tuple[LinkStatus, ...] = ()
    dry_run: bool = False
    standby: bool = False  # another bessd is in control, and nothing of this decision is written
    clock_synchronised: bool | None = None  # the recorder fills this in; None is unknown

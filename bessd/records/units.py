"""Below a plant's records, a folder of thinner ones for each unit.

A unit's folder has the format of a site with one converter, so whatever reads records reads it.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from bessd.config.site import Site
from bessd.control.cycle import Cycle
from bessd.control.plant.decision import Decision
from bessd.records.archive import Archive
from bessd.records.names import fit_name

UNITS = "units"
ROW_EVERY_S = 1.0
BEFORE_S, AFTER_S = 5.0, 10.0  # around a change, every cycle is kept


def unit_folder(folder: Path, name: str) -> Path:
    return folder / UNITS / fit_name(name)


class UnitArchives:
    """The rows are held back for `BEFORE_S`, as only then is it known which to keep."""

    def __init__(
        self, site: Site, folder: Path, max_bytes: float, rest: Callable[[], None]
    ) -> None:
        each_bytes = max_bytes / len(site.units)
        self._units = [_Unit(unit_folder(folder, unit.name), each_bytes) for unit in site.units]
        self._held: deque[Cycle] = deque()
        self._untidy: deque[Archive] = deque()  # emptied by another thread
        self._conditions: list[object] = [None] * len(site.units)
        self._slot, self._rest = math.nan, rest
        self.files_opened = self.rows_lost = 0

    def append(self, cycles: Sequence[Cycle]) -> None:
        for cycle in cycles:
            self._hold(cycle)
        if cycles:
            self._release(cycles[-1].monotonic_s - BEFORE_S)

    def close(self) -> None:
        with suppress(OSError):
            self._release(math.inf)
        for unit in self._units:
            unit.archive.close()
            self._untidy.append(unit.archive)

    def tidy(self) -> None:
        while self._untidy:
            self._untidy.popleft().tidy()

    def _hold(self, cycle: Cycle) -> None:
        self._held.append(cycle)
        conditions: list[object] = [
            (unit.state, unit.faults, unit.seen.learned.refusals) for unit in cycle.decision.units
        ]
        if conditions != self._conditions:
            for unit, old, new in zip(self._units, self._conditions, conditions, strict=True):
                if old != new:
                    unit.changes_s.append(cycle.monotonic_s)
            self._conditions = conditions

    def _release(self, until_s: float) -> None:
        """One unit's folder that cannot be written does not stop the others'."""
        due = []
        while self._held and self._held[0].monotonic_s < until_s:
            cycle = self._held.popleft()
            slot, last = cycle.monotonic_s // ROW_EVERY_S, self._slot
            self._slot = slot
            due.append((cycle, slot != last or not self._held))
        failure = None
        for index, unit in enumerate(self._units):
            rows = [_alone(cycle, index) for cycle, always in due if unit.is_near(cycle) or always]
            archive, files, lost = unit.archive, unit.archive.files_opened, unit.archive.rows_lost
            try:
                archive.append(rows)
            except OSError as error:
                failure = error
            self.rows_lost += archive.rows_lost - lost
            if archive.files_opened > files:
                self.files_opened += 1
                self._untidy.append(archive)
            if until_s < math.inf:  # at the end there is no loop to spare
                self._rest()
        if failure:
            raise failure


class _Unit:
    def __init__(self, folder: Path, max_bytes: float) -> None:
        self.archive = Archive(folder, max_bytes)
        self.changes_s: deque[float] = deque()

    def is_near(self, cycle: Cycle) -> bool:
        """To a change. Ask in the order of the cycles."""
        changes_s = self.changes_s
        while changes_s and changes_s[0] + AFTER_S < cycle.monotonic_s:
            changes_s.popleft()
        return bool(changes_s) and changes_s[0] - BEFORE_S <= cycle.monotonic_s


def _alone(cycle: Cycle, index: int) -> Cycle:
    """The cycle as if this unit were the site, and its share the request."""
    unit = cycle.decision.units[index]
    decision = Decision(
        state=unit.state,
        faults=unit.faults,
        grid=cycle.decision.grid,
        request=unit.solution.point,
        solution=unit.solution,
        can_give=unit.can_give,
        units=(unit,),
    )
    return cycle._replace(decision=decision)

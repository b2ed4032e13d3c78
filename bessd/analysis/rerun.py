"""The input log through the controller again: to check it, or to try another site file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bessd.config.site import Site
from bessd.config.stored import restored_site
from bessd.control.faults import describe_error
from bessd.control.plant.controller import PlantController
from bessd.control.plant.decision import Decision
from bessd.control.plant.inputs import CycleInputs
from bessd.control.readings import UnitReadings
from bessd.errors import InputError
from bessd.records.files import stored_files
from bessd.records.input_log.digest import digest_of
from bessd.records.input_log.file import FOLDER, SUFFIX, LoggedCycle, LogHeader, LogReader
from bessd.records.input_log.writer import this_build

MOST_LISTED = 100
JOINED_S = 2.0  # differences this close together are listed as one
CHANGE_OVER_S = 0.5  # beyond a period, a new controller may take so long with no gap reported


class LogGap(NamedTuple):
    """By the wall clock. NaN where the log has no cycle on that side."""

    start_s: float
    end_s: float
    cause: str


@dataclass
class Difference:
    start_s: float
    end_s: float
    cycles: int
    stored: Decision  # in the first of them, with the stored site file
    other: Decision | None  # the same with the other one; None if the log is what differs


@dataclass
class RerunResult:
    cycles: int = 0
    differing: int = 0
    unlike_the_log: int = 0  # with the stored site file
    files: int = 0
    start_s: float = math.nan
    end_s: float = math.nan
    differences: list[Difference] = field(default_factory=list)  # the first ones
    gaps: list[LogGap] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes and len(self.notes) < MOST_LISTED:
            self.notes.append(text)

    def add_difference(self, at_s: float, stored: Decision, other: Decision | None) -> None:
        self.differing += 1
        if self.differences and 0 <= at_s - (last := self.differences[-1]).end_s <= JOINED_S:
            last.end_s, last.cycles = at_s, last.cycles + 1
        elif len(self.differences) < MOST_LISTED:
            self.differences.append(Difference(at_s, at_s, 1, stored, other))


def find_log(path: Path) -> list[Path]:
    """In a state directory, in the log's own folder, or one file."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"{path}: no such file or folder")
    if not (files := stored_files(path / FOLDER, SUFFIX) or stored_files(path, SUFFIX)):
        raise InputError(
            f"{path}: no input log is here; give the state directory of a bessd that has "
            "records.enabled, and a records.input_log_mb above 0"
        )
    return files


class Rerun:
    def __init__(self, other: Site | None = None) -> None:
        self.result, self._other_site = RerunResult(), other
        self._other: PlantController | None = None
        self._next: tuple[str, int] | None = None  # the writer, and its number for the next cycle
        self._damage = ""  # since the last cycle
        self._site: tuple[object, Site] | None = None

    def run(self, paths: list[Path]) -> Iterator[Path]:
        """Yields each file as it begins."""
        for path in paths:
            yield path
            try:
                file = path.open("rb")
            except FileNotFoundError:  # a running bessd has just deleted it
                continue
            with file:
                reader = LogReader(file, path)
                if reader.header:
                    self._run_file(path, reader.header, reader.cycles())
                if reader.unread_bytes or not reader.header:
                    unread = f"its last {reader.unread_bytes} bytes cannot be read"
                    self._damage = f"{path.name} is cut short or damaged; {unread}"
        if not self.result.files:
            raise InputError(f"{paths[0]}: it is no input log, or it ends before its snapshot")
        if self._damage:
            self.result.gaps.append(LogGap(self.result.end_s, math.nan, self._damage))

    def _run_file(self, path: Path, header: LogHeader, cycles: Iterator[LoggedCycle]) -> None:
        result, controller = self.result, self._restored(path, header)
        result.files += 1
        if (header.release, header.platform) != this_build():
            result.note(
                f"The log is of release {header.release} ({header.platform}), and this is "
                "{} ({}). So decisions may differ.".format(*this_build())
            )
        for number, (inputs, digest) in enumerate(cycles, header.first_cycle):
            if number == header.first_cycle:
                self._begin(header, controller.site, inputs.wall_s)
            self._next = header.run, number + 1
            result.cycles, result.end_s = result.cycles + 1, inputs.wall_s
            if not self._run_cycle(controller, inputs, digest):
                self._damage = f"the rest of {path.name} cannot run after that exception"
                return

    def _run_cycle(
        self, controller: PlantController, inputs: CycleInputs, digest: int | None
    ) -> bool:
        result, other = self.result, None
        try:
            stored = controller.step(inputs)
            if self._other:
                other = self._other.step(_for_site(inputs, controller.site, self._other.site))
        except Exception as error:
            as_logged = "as it did on site" if digest is None else "but on site it did not"
            result.note(f"A step raises an exception, {as_logged}: {describe_error(error)}")
            result.differing += digest is not None
            self._other = None
            return False
        unlike = digest is not None and digest_of(stored) != digest
        result.unlike_the_log += unlike
        if _outcome(stored) != _outcome(other) if other else unlike:
            result.add_difference(inputs.wall_s, stored, other)
        return True

    def _restored(self, path: Path, header: LogHeader) -> PlantController:
        if header.site is None:
            raise InputError(f"{path}: it holds no site file, as that site was not read from one")
        try:
            if not self._site or self._site[0] != header.site:
                self._site = header.site, restored_site(header.site)
            controller = PlantController(self._site[1], dry_run=header.dry_run)
            controller.restore(header.snapshot)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            cause = f"this release cannot use its site or snapshot: {str(error)[:200]}"
            raise InputError(f"{path}: {' '.join(cause.split())}") from None
        return controller

    def _begin(self, header: LogHeader, site: Site, wall_s: float) -> None:
        """At the first cycle of a file: report any gap, and see to the other controller."""
        result, follows = self.result, self._next == (header.run, header.first_cycle)
        if self._damage:
            cause = self._damage
        elif not self._next or (follows and header.continues):
            cause = ""
        elif self._next[0] == header.run and not follows:
            cause = f"{header.first_cycle - self._next[1]} cycles are missing from the log"
        else:
            away = wall_s - result.end_s > site.control.period_s + CHANGE_OVER_S
            cause = "bessd was stopped, or was not in control" * away
        if cause:
            result.gaps.append(LogGap(result.end_s, wall_s, cause))
        if not result.cycles:
            result.start_s = wall_s
        self._damage = ""
        if self._other_site and not (self._other and follows and header.continues):
            self._other = _other_controller(self._other_site, site, header)


def _other_controller(other: Site, stored: Site, header: LogHeader) -> PlantController:
    """It starts from the stored state, as if its site file had just been reloaded."""
    controller = PlantController(other, dry_run=header.dry_run)
    load = controller.restore if other.services == stored.services else controller.reload
    try:
        load(header.snapshot | {"site": other.name})
    except ValueError as error:
        raise InputError(f"the log's snapshot does not suit this site file: {error}") from None
    return controller


def _for_site(inputs: CycleInputs, stored: Site, other: Site) -> CycleInputs:
    """A device that the log does not have is silent."""
    units, sources = inputs.units, len(other.grid.sources)
    by_name = dict(zip((unit.name for unit in stored.units), units, strict=True))
    if len(units) != len(other.units) or by_name.keys() == {unit.name for unit in other.units}:
        units = tuple(by_name.get(unit.name, UnitReadings(None, None)) for unit in other.units)
    return inputs._replace(units=units, grid=(*inputs.grid, None)[:sources])


def _outcome(decision: Decision) -> object:
    return decision.state, sorted(tuple(unit.solution.point) for unit in decision.units)

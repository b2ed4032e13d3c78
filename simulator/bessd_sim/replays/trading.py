"""A trading day: awards, a schedule and an audit trail, as commands at times of the replay."""

import math
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from bessd.analysis.reader import Recording
from bessd.analysis.reader.hints import Notify
from bessd.analysis.times import TimeZone
from bessd.config.site import Site
from bessd.control.plant.commands import (
    HTTP,
    PLANT_STOP,
    Action,
    Command,
    Quantity,
    check,
    order,
)
from bessd.errors import InputError
from bessd.records.audit.reader import read_trail, span_of, trail_commands
from bessd.scada.commands import MAX_AHEAD_S, AwardsRequest, DispatchRequest
from bessd_sim.replays.sampling import epoch_of

DAY_S = 86400
TimedCommand = tuple[float, Command]  # seconds from the start of the replay


class TradingDay(NamedTuple):
    awards: AwardsRequest | None = None
    schedule: DispatchRequest | None = None
    trail: Path | None = None

    def epoch_s(self, recording: Recording, zone: TimeZone, notify: Notify) -> float:
        """The wall clock at the start. Another day's recording may stand for tomorrow's."""
        own_s, for_s = epoch_of(recording), recording.duration_s
        spans_s = [*self._spans_s()]
        if not spans_s or (recording.start and self._meets(own_s, own_s + for_s)):
            return own_s
        first_s = min(start_s for start_s, _ in spans_s)
        epoch_s = (zone.local(own_s) + timedelta(round((first_s - own_s) / DAY_S))).timestamp()
        if not (recording.start and self._meets(epoch_s, epoch_s + for_s)):
            epoch_s = first_s
        why = "is of another time" if recording.start else "has no date"
        notify(f"the recording {why}; played it from {zone.show(epoch_s)}, {zone}")
        return epoch_s

    def commands(self, site: Site, epoch_s: float, for_s: float) -> list[TimedCommand]:
        """What was ordered before the start comes in the first cycle, with its own time."""
        timed: list[TimedCommand] = []
        if self.trail:
            span_s = epoch_s - MAX_AHEAD_S, epoch_s + for_s
            for wall_s, command in trail_commands(self.trail, *span_s):
                t_s = wall_s - epoch_s
                if t_s >= 0 or _lasts(command, -t_s):
                    timed += [(t_s, c._replace(at_s=t_s)) for c in _in_effect(command, site)]
        for flag, request in (("--awards", self.awards), ("--schedule", self.schedule)):
            try:
                if request:
                    check(command := request.command(site, epoch_s), site)
                    timed.append((0.0, command))
            except InputError as error:
                raise InputError(f"{flag}: {error}") from None
        return sorted(timed, key=lambda each: each[0])

    def _spans_s(self) -> Iterator[tuple[float, float]]:
        """Of all that has clock times. Of the trail, only its first line."""
        for block in self.awards.awards if self.awards else ():
            yield block.start.timestamp(), block.end.timestamp()
        for step in self.schedule.steps if self.schedule else ():
            if step.start:
                yield step.start.timestamp(), step.start.timestamp() + step.duration_s
        if self.trail and (line := next(read_trail(self.trail), None)):
            yield span_of(line)

    def _meets(self, from_s: float, to_s: float) -> bool:
        if any(start_s < to_s and end_s > from_s for start_s, end_s in self._spans_s()):
            return True
        before, after = (-math.inf, to_s), (from_s, math.inf)
        trail = self.trail
        return bool(trail and all(next(read_trail(trail, *s), None) for s in (before, after)))


def _lasts(command: Command, ago_s: float) -> bool:
    """Whether a command of so long ago may still have an effect."""
    if command.action is Action.TEST_METER:
        return False
    ended = [q is Quantity.AFRR and sum(s for s, _ in own) < ago_s for q, own in command.schedules]
    return not (ended and all(ended))


def _in_effect(command: Command, site: Site) -> Iterator[Command]:
    """There are no start and stop sequences here. Only the holds that they would leave."""
    names = [command.unit] if command.unit else [unit.name for unit in site.units]
    by_name = HTTP if command.unit and site.units[1:] else PLANT_STOP
    if command.action is Action.STOP:
        yield from (order(Quantity.STOP, 1.0, math.inf, by_name, unit=name) for name in names)
    elif command.action is Action.START:
        for master in dict.fromkeys((by_name, PLANT_STOP)):
            yield from (order(Quantity.STOP, None, 0.0, master, unit=name) for name in names)
    else:
        yield command

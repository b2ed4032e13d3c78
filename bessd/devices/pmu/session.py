"""The protocol with a PMU: bytes in, readings and commands out. No I/O and no clock."""

import cmath
import math
from typing import NamedTuple

from bessd.config.links import PmuSource
from bessd.control.readings import GridReading
from bessd.devices.pmu.c37118.config import Config
from bessd.devices.pmu.c37118.data import (
    STAT_BAD_DATA,
    STAT_CONFIG_CHANGE,
    STAT_SYNC_LOST,
    DataCodec,
    Sample,
)
from bessd.devices.pmu.c37118.framing import Frame, FrameError, FrameType, PmuCommand, Splitter
from bessd.devices.pmu.channels import ChannelError, ChannelSelection, choose, named_as_phases
from bessd.devices.pmu.timestamps import FrameOrder, FrameRate, Lag
from bessd.text import printable

SILENCE_S = 1.0
SILENCE_FRAMES = 2.5  # at slow rates, one lost frame is still no reason to disconnect
ASK_AGAIN_S = 0.2  # for a configuration that we cannot go on without
RECHECK_S = 5.0  # while the change flag stays set, and so cannot announce a second change
# For the configuration, in rotation, so that neither a slow PMU nor a dead link is missed.
CONFIG_WAITS_S = (3.0, 3.0, 12.0)
KNOWN_WAITS_S = (1.0, 1.0, 3.0, 1.0, 1.0, 3.0, 1.0, 1.0, 12.0)  # once it has answered before
LONGEST_BAD_DATA_S = 30.0  # bad data for longer than this may have hidden a whole change
LONGEST_GAP_S, LONGEST_GAP_CYCLES = 0.6, 2.5  # after which control takes the source for silent
RESIDUAL = 0.15  # of the positive sequence: more than the other two are on any sound grid
STOPPED = "the PMU has stopped sending data"

_A = cmath.rect(1, math.tau / 3)
_A2 = _A * _A


class _Layout(NamedTuple):
    config: Config
    codec: DataCodec
    choice: ChannelSelection


class PmuSession:
    """Outlives its connections: call `begin` as each one opens and `end` as it closes."""

    def __init__(
        self, source: PmuSource, nominal_frequency_hz: float, cycle_s: float = 0.1
    ) -> None:
        self.reading: GridReading | None = None
        self.problem: str | None = None
        self.description = ""
        self.notices: list[str] = []  # for the caller to log and clear
        self.answers = 0  # configurations received
        self._source = source
        self._nominal_frequency_hz = nominal_frequency_hz
        self.set_cycle(cycle_s)
        self._order = FrameOrder() if source.transport == "udp" else None
        self._lag = Lag()
        self._unanswered, self._answer_s = 0, 0.0  # connections in a row; the last answer's delay
        self._stepped_at_s = -math.inf
        self._three_phases: ChannelSelection | None = None  # one that has been seen to be just that
        self._sequences_logged = False
        self._change_flag: bool | None = False  # None while the frames cannot be read
        self._reset(-math.inf)

    def set_cycle(self, cycle_s: float) -> None:
        self._longest_gap_s = max(LONGEST_GAP_S, LONGEST_GAP_CYCLES * cycle_s)
        self._rate = FrameRate(self._longest_gap_s)

    def _reset(self, now_s: float) -> None:
        self._splitter = Splitter()
        self._layout: _Layout | None = None
        self._layout_suspect = False
        self._data_is_on = False
        self._began_at_s = self._asked_at_s = self._progress_at_s = self._good_at_s = now_s
        self._answered = False
        waits_s = KNOWN_WAITS_S if self.answers else CONFIG_WAITS_S
        self._shortest_wait_s = max(waits_s[0], 2 * self._answer_s)
        self._timeout_s = max(waits_s[self._unanswered % len(waits_s)], self._shortest_wait_s)
        # What we shall say if the connection ends now. To say it sooner would make `problem`
        # change at every step of every attempt.
        idcode = self._source.idcode
        unheard = f"no answer to a request for the configuration; is idcode {idcode} right?"
        self._diagnosis = STOPPED if self.answers else unheard

    @property
    def deadline_s(self) -> float:
        """When to give up on this connection."""
        period_s = self._layout.config.period_s if self._layout else 0.0
        return self._progress_at_s + max(self._timeout_s, SILENCE_FRAMES * period_s)

    def begin(self, now_s: float) -> list[PmuCommand]:
        self._reset(now_s)
        return [PmuCommand.SEND_CONFIG_2]

    def end(self) -> None:
        self.problem = self._diagnosis
        self._unanswered = 0 if self._answered else self._unanswered + 1

    def receive(self, data: bytes | bytearray, now_s: float) -> list[PmuCommand]:
        """Take bytes from the PMU, or none as time passes, and return the commands to send."""
        for frame in self._splitter.feed(data):
            if frame.idcode != self._source.idcode:
                if not self._data_is_on:
                    self._diagnosis = (
                        f"the PMU's idcode is {frame.idcode}, not {self._source.idcode}"
                    )
            elif frame.kind == FrameType.CONFIG_2:
                self._note_answer(now_s)
                self._configure(frame)
            elif frame.kind == FrameType.DATA and self._layout:
                self._measure(frame, self._layout, now_s)
        return self._commands(now_s)

    def _commands(self, now_s: float) -> list[PmuCommand]:
        if self._layout and not self._data_is_on:
            self._data_is_on, self._progress_at_s = True, now_s
            return [PmuCommand.DATA_ON]
        wait_s = ASK_AGAIN_S if self._layout_suspect else RECHECK_S
        wanted = self._layout_suspect or self._change_flag
        if not self._answered:
            wanted, wait_s = True, self._shortest_wait_s
        if wanted and now_s - self._asked_at_s >= wait_s:
            self._asked_at_s = now_s
            return [PmuCommand.SEND_CONFIG_2]
        return []

    def _note_answer(self, now_s: float) -> None:
        """A PMU that is slow to answer may be as slow to turn its data on."""
        self.answers += 1
        if not self._answered:
            self._answered, self._progress_at_s = True, now_s
            self._answer_s = min(now_s - self._began_at_s, CONFIG_WAITS_S[-1] / 2)
            self._timeout_s = SILENCE_S + 3 * self._answer_s

    def _refuse_rate(self, rate: str) -> None:
        needed = math.floor(1 / self._longest_gap_s) + 1
        self._refuse(
            f"the PMU's rate is too low: {rate}; set it to 10 frames/s ({needed} at least)"
        )

    def _refuse(self, problem: str) -> None:
        self.problem = self._diagnosis = problem

    def _configure(self, frame: Frame) -> None:
        self._layout, self._layout_suspect = None, False
        try:
            config = Config.decode(frame.body)
            choice = choose(config, self._source, self._nominal_frequency_hz)
        except FrameError as error:
            self._refuse(f"the PMU's configuration cannot be read: {error}")
        except ChannelError as error:
            self._refuse(str(error))
        else:
            if config.period_s >= self._longest_gap_s:
                self._refuse_rate(f"a frame every {config.period_s:g} s")
                return
            self._layout = _Layout(config, DataCodec(config), choice)
            self.description = choice.description
            if not self._data_is_on:
                self._diagnosis = "the PMU sends its configuration, but no data"

    def _measure(self, frame: Frame, layout: _Layout, now_s: float) -> None:
        timestamp_s = frame.timestamp_s(layout.config.time_base)
        if self._order and not self._order.admits(timestamp_s, now_s):
            return
        try:
            sample = layout.codec.decode(frame.body, layout.choice.station)
        except FrameError:
            self._layout_suspect, self._change_flag = True, None
        else:
            self._follow_change_flag(sample.stat, now_s)
        if self._layout_suspect:
            self._diagnosis = "the PMU's data does not match the configuration that it sent"
            return

        flagged = bool(sample.stat & STAT_BAD_DATA)
        if self._rate.too_slow(timestamp_s, now_s):
            self._refuse_rate(f"its frames come over {self._longest_gap_s:g} s apart")
            return
        if not flagged and self._is_behind(sample, timestamp_s, now_s):
            # No progress, so the connection will be renewed: that empties most backlogs.
            self._refuse("the PMU's stream has fallen behind, by its timestamps")
            return
        phasors = [sample.phasors[i] for i in layout.choice.phasors]
        voltage_v = _line_voltage_v(phasors if flagged else self._in_use(phasors, layout))
        if voltage_v is None and not flagged:
            self._refuse("the phase order is reversed; list the phases in order in `phasors`")
            return
        voltage_v = math.nan if voltage_v is None else voltage_v
        valid = not flagged and math.isfinite(sample.frequency_hz + voltage_v)
        self.reading = GridReading(now_s, sample.frequency_hz, voltage_v, valid, timestamp_s)
        self.problem, self._diagnosis = None, STOPPED
        self._progress_at_s = now_s
        self._timeout_s = SILENCE_S + self._answer_s  # it may pause to answer a request

    def _follow_change_flag(self, stat: int, now_s: float) -> None:
        """The 2005 edition sets the flag as a change takes effect; the 2011 edition clears it."""
        if stat & STAT_BAD_DATA:
            return  # nor can its flags be trusted: a concentrator begins with all of them set
        change_flag = bool(stat & STAT_CONFIG_CHANGE)
        self._layout_suspect |= self._change_flag not in (change_flag, None)
        self._layout_suspect |= now_s - self._good_at_s > LONGEST_BAD_DATA_S
        self._change_flag, self._good_at_s = change_flag, now_s

    def _is_behind(self, sample: Sample, timestamp_s: float, now_s: float) -> bool:
        lag = self._lag
        lag.take(timestamp_s, now_s, sample.frequency_hz, bool(sample.stat & STAT_SYNC_LOST))
        if lag.stepped_s and now_s - self._stepped_at_s > 60:
            self._stepped_at_s = now_s
            self.notices.append(f"its clock is taken to have stepped back by {lag.stepped_s:.1f} s")
        return lag.behind

    def _in_use(self, phasors: list[complex], layout: _Layout) -> list[complex]:
        """One live phasor and two near zero are sequences, unless they are known for phases."""
        choice = layout.choice
        if len(phasors) == 1 or choice == self._three_phases:
            return phasors
        least_v, next_v, most_v = sorted(sizes_v := [abs(phasor) for phasor in phasors])
        if least_v > most_v / 2:
            self._three_phases, self.description = choice, choice.description
        if not next_v < RESIDUAL * most_v:
            return phasors
        live = sizes_v.index(most_v)
        names = [layout.config.stations[choice.station].phasors[i].name for i in choice.phasors]
        name, are_phases = printable(names[live]), named_as_phases(names)
        self.description = f"{choice.description}; " + (
            f'only "{name}" is live: if these are sequence components, name it alone in `phasors`'
            if are_phases
            else f'these look like sequence components, so "{name}" alone is used: '
            "name it in `phasors`"
        )
        if not self._sequences_logged:
            self._sequences_logged = True
            self.notices.append(self.description)
        return phasors if are_phases else [phasors[live]]


def _line_voltage_v(phasors: list[complex]) -> float | None:
    """From one phase or three, each to neutral. None if the three turn the wrong way."""
    if len(phasors) == 1:
        return math.sqrt(3) * abs(phasors[0])
    a, b, c = phasors
    positive_v, negative_v = abs(a + _A * b + _A2 * c) / 3, abs(a + _A2 * b + _A * c) / 3
    # A short circuit on the grid can make the two equal, but no more than that.
    return None if negative_v > 4 * positive_v else math.sqrt(3) * positive_v

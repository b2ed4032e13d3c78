"""The conversation with a PMU: bytes in, readings and commands out. No I/O and no clock."""

import cmath
import math
from typing import NamedTuple

from bessd.config.links import PmuSource
from bessd.control.readings import GridReading
from bessd.devices.c37118 import (
    STAT_BAD_DATA,
    STAT_CONFIG_CHANGE,
    Command,
    Config,
    DataCodec,
    Frame,
    FrameError,
    Kind,
    Splitter,
)
from bessd.devices.pmu_choice import Choice, ChoiceError, choose

SILENCE_S = 1.0
SILENCE_FRAMES = 2.5  # at slow rates, one lost frame is still no reason to hang up
ASK_AGAIN_S = 0.2  # for a configuration that we cannot go on without
RECHECK_S = 5.0  # while the change flag stays set, and so cannot announce a second change
REORDER_S = 0.2

_A = cmath.rect(1, math.tau / 3)
_A2 = _A * _A


class _Layout(NamedTuple):
    config: Config
    codec: DataCodec
    choice: Choice


class _Order:
    """Tells a late or repeated datagram from a clock that has stepped back or stopped."""

    def __init__(self) -> None:
        self._newest_s = -math.inf
        self._admitted_at_s = -math.inf
        self._refused_s = math.inf

    def admits(self, timestamp_s: float, now_s: float) -> bool:
        if timestamp_s <= self._newest_s:
            # Stragglers come among newer frames. If none has come for a while, it is the clock.
            stepped_or_stopped = timestamp_s > self._refused_s or timestamp_s == self._newest_s
            if now_s - self._admitted_at_s < REORDER_S or not stepped_or_stopped:
                self._refused_s = timestamp_s
                return False
        self._newest_s, self._admitted_at_s, self._refused_s = timestamp_s, now_s, math.inf
        return True


class Session:
    """Outlives its connections: call `begin` as each one opens and `end` as it closes."""

    def __init__(self, source: PmuSource, nominal_frequency_hz: float) -> None:
        self.reading: GridReading | None = None
        self.problem: str | None = None
        self.description = ""
        self._source = source
        self._nominal_frequency_hz = nominal_frequency_hz
        self._order = _Order() if source.transport == "udp" else None
        self._change_flag: bool | None = False  # None while the frames cannot be read
        self._reset(-math.inf)

    def _reset(self, now_s: float) -> None:
        self._splitter = Splitter()
        self._layout: _Layout | None = None
        self._layout_in_doubt = False
        self._data_is_on = False
        self._asked_at_s = self._progress_at_s = now_s
        # What we shall say if the connection ends now. To say it sooner would make `problem`
        # change at every step of every attempt.
        self._diagnosis = (
            f"no answer to a request for the configuration; is idcode {self._source.idcode} right?"
        )

    @property
    def deadline_s(self) -> float:
        """When to give up on this connection."""
        period_s = self._layout.config.period_s if self._layout else 0.0
        return self._progress_at_s + max(SILENCE_S, SILENCE_FRAMES * period_s)

    def begin(self, now_s: float) -> list[Command]:
        self._reset(now_s)
        return [Command.SEND_CONFIG_2]

    def end(self) -> None:
        self.problem = self._diagnosis

    def receive(self, data: bytes | bytearray, now_s: float) -> list[Command]:
        """Take bytes from the PMU, and return the commands to send to it."""
        for frame in self._splitter.feed(data):
            if frame.idcode != self._source.idcode:
                if not self._data_is_on:
                    self._diagnosis = (
                        f"the PMU's idcode is {frame.idcode}, not {self._source.idcode}"
                    )
            elif frame.kind == Kind.CONFIG_2:
                self._configure(frame)
            elif frame.kind == Kind.DATA and self._layout:
                self._measure(frame, self._layout, now_s)
        return self._commands(now_s)

    def _commands(self, now_s: float) -> list[Command]:
        if self._layout and not self._data_is_on:
            self._data_is_on, self._progress_at_s = True, now_s
            return [Command.DATA_ON]
        wait_s = ASK_AGAIN_S if self._layout_in_doubt else RECHECK_S
        if (self._layout_in_doubt or self._change_flag) and now_s - self._asked_at_s >= wait_s:
            self._asked_at_s = now_s
            return [Command.SEND_CONFIG_2]
        return []

    def _refuse(self, problem: str) -> None:
        self.problem = self._diagnosis = problem

    def _configure(self, frame: Frame) -> None:
        self._layout, self._layout_in_doubt = None, False
        try:
            config = Config.decode(frame.body)
            choice = choose(config, self._source, self._nominal_frequency_hz)
        except FrameError as error:
            self._refuse(f"the PMU's configuration cannot be read: {error}")
        except ChoiceError as error:
            self._refuse(str(error))
        else:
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
            self._layout_in_doubt, self._change_flag = True, None
        else:
            # The 2005 edition sets the flag as the change takes effect; the 2011 edition clears it.
            change_flag = bool(sample.stat & STAT_CONFIG_CHANGE)
            self._layout_in_doubt |= self._change_flag not in (change_flag, None)
            self._change_flag = change_flag
        if self._layout_in_doubt:
            self._diagnosis = "the PMU's data does not match the configuration that it sent"
            return

        voltage_v = _line_voltage_v([sample.phasors[i] for i in layout.choice.phasors])
        flagged = bool(sample.stat & STAT_BAD_DATA)
        if voltage_v is None and not flagged:
            self._refuse("the phase order is reversed; list the phases in order in `phasors`")
            return
        voltage_v = math.nan if voltage_v is None else voltage_v
        valid = not flagged and math.isfinite(sample.frequency_hz + voltage_v)
        self.reading = GridReading(now_s, sample.frequency_hz, voltage_v, valid, timestamp_s)
        self.problem, self._diagnosis = None, "the PMU has stopped sending data"
        self._progress_at_s = now_s


def _line_voltage_v(phasors: list[complex]) -> float | None:
    """From one phase or three, each to neutral. None if the three turn the wrong way."""
    if len(phasors) == 1:
        return math.sqrt(3) * abs(phasors[0])
    a, b, c = phasors
    positive_v, negative_v = abs(a + _A * b + _A2 * c) / 3, abs(a + _A2 * b + _A * c) / 3
    # A short circuit on the grid can make the two equal, but no more than that.
    return None if negative_v > 4 * positive_v else math.sqrt(3) * positive_v

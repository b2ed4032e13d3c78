"""Which of a converter's timers, modes and enables need writing, and when. No I/O."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping

from bessd.config.register_map import Register, Setting, Timer
from bessd.devices.drivers.reversion import Countdown
from bessd.devices.modbus.registers import ReadPlan, encode

REARM_EVERY_S = 3.0  # settings may live in flash, so those that will not stay are rewritten slowly

Plans = Mapping[bool, ReadPlan]  # by `slow`


def polled_for(settings: Iterable[Setting]) -> Iterator[Register]:
    for setting in settings:
        if setting.read_back:
            yield setting
        if isinstance(setting, Timer):
            yield setting.remaining


class Arming:
    def __init__(self, report: Callable[[str, bool], None]) -> None:
        """`report` takes a finding, and whether it is a warning."""
        self._report = report
        self._wanted: list[tuple[Setting, list[int]]] = []
        self._written_on = 0  # the connection over which the write-only settings went
        self._tried_at_s = self.allowed_at_s = -math.inf
        self.countdowns: list[Countdown] = []
        self.refusal: str | None = None

    def reset(self, settings: Iterable[Setting]) -> None:
        """It may have restarted, even behind a gateway whose connection stayed up."""
        self._wanted = [(setting, encode(setting, setting.value)) for setting in settings]
        self._written_on = 0
        self.countdowns = [Countdown(s) for s, _ in self._wanted if isinstance(s, Timer)]

    def missing(self, plans: Plans, connection: int) -> list[Setting]:
        reconnected = self._written_on != connection
        return [
            setting
            for setting, words in self._wanted
            if (plans[setting.slow].words(setting) != words if setting.read_back else reconnected)
        ]

    def written(self, settings: list[Setting], connection: int, now_s: float) -> None:
        self._written_on, self.refusal = connection, None
        for countdown in self.countdowns:
            if countdown.timer in settings:
                countdown.written(now_s)

    def tried(self, now_s: float, *, failed: bool) -> None:
        """One loss is rewritten at once; a second within the interval has to wait."""
        again, self._tried_at_s = now_s - self._tried_at_s < REARM_EVERY_S, now_s
        self.allowed_at_s = now_s + (REARM_EVERY_S if failed or again else 0)

    def watch_timers(
        self, plans: Plans, held: Mapping[str, float], now_s: float, interval_s: float
    ) -> None:
        """While set-points are being written, one in each interval."""
        for countdown in self.countdowns:
            left, holds_power = plans[countdown.slow].raw(countdown.remaining), held[countdown.axis]
            countdown.see(now_s, left, holds_power=bool(holds_power), interval_s=interval_s)
            if countdown.never_counts:
                finding = "its reversion timer does not count, so nothing shows that it fails safe"
                self._report(finding, True)
            elif countdown.needs_rewriting:
                finding = "a set-point does not restart its reversion timer, so bessd does"
                self._report(finding, False)

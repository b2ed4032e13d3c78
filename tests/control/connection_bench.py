"""A connection point with a plant of plain arithmetic around it, and no part of the simulator."""

import math
import random
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from bessd.control.faults import Effect
from bessd.control.plant.connection import ConnectionPoint
from bessd.control.plant.limiter import Bounds, limited
from bessd.control.readings import ZERO, MeterReading, Point
from tests.support import make_site

RATING_KVA = 720
METER = {"modbus": {"host": "127.0.0.1", "port": 5030}}


@dataclass
class Quirks:
    period_s: float = 0.1
    refresh_s: float = 1.0
    delay_s: float = 0.5
    averages: bool = False  # over its refresh, where another meter samples
    noise_pct: float = 0.0
    lag_s: float = 0.04
    gain: float = 1.0
    idle_kw: float = 10.0
    load_kw: float = 12.0  # at the rating
    seed: int = 0

    @classmethod
    def drawn(cls, seed):
        draw = random.Random(seed)
        return cls(
            period_s=draw.choice([0.05, 0.1, 0.1, 0.2]),
            refresh_s=draw.choice([0.1, 1.0, draw.uniform(0.1, 1)]),
            delay_s=draw.choice([0.0, 0.5, draw.uniform(0, 0.5)]),
            averages=draw.random() < 0.5,
            noise_pct=draw.choice([0, 0.05, 0.15]),
            lag_s=draw.choice([0.01, 0.1, 0.3]),
            idle_kw=draw.uniform(0, 20),
            load_kw=draw.uniform(0, 15),
            seed=seed,
        )


class Row(NamedTuple):
    t_s: float
    p_kw: float  # the truth at the meter
    q_kvar: float
    sent_kw: float
    faults: frozenset


class Bench:
    def __init__(self, quirks=None, **connection):
        self.quirks = quirks = quirks or Quirks()
        changes = {"connection": {"meter": METER} | connection}
        self.point = ConnectionPoint(make_site(changes))
        self._noise = random.Random(quirks.seed)
        self.t_s, self._due_s = 0.0, self._noise.uniform(0, quirks.refresh_s)
        self.sent = self.units = ZERO
        self.most_kw = RATING_KVA  # what the units can be told
        self.frozen = self.silent = False
        self._past, self._shown, self._reading = deque(maxlen=60), None, None

    def trip(self, share):
        """This share of the output is gone at once, and the others then take it up."""
        self.units = Point(*(value * (1 - share) for value in self.units))

    def run(self, seconds, p_kw=0.0, q_kvar=0.0, other_kw=0.0):
        """The request and the other generation are numbers, or functions of the time from now."""
        rows, dt_s = [], self.quirks.period_s
        for n in range(round(seconds / dt_s)):
            p, q, other = (v(n * dt_s) if callable(v) else v for v in (p_kw, q_kvar, other_kw))
            truth = self._cycle(Point(p, q), other)
            rows.append(Row(n * dt_s, *truth, self.sent.p_kw, frozenset(self.faults)))
        return rows

    def _cycle(self, request, other_kw):
        quirks, point, dt_s = self.quirks, self.point, self.quirks.period_s
        loading = (math.hypot(*self.units) / RATING_KVA) ** 2
        own_kw = self.units.p_kw - quirks.idle_kw - quirks.load_kw * loading
        truth = Point(own_kw + other_kw, self.units.q_kvar - 5 - 0.06 * RATING_KVA * loading)
        gain = quirks.gain
        self._measure(Point(truth.p_kw * gain, truth.q_kvar * gain) if gain else Point(other_kw, 0))
        self.faults = point.observe(self.t_s, dt_s, self._reading, self.sent, self.units)
        if any(fault.effect is not Effect.WARN for fault in self.faults):
            self.sent = ZERO
        else:
            wanted, p_range = point.regulate(request)
            p_kw, q_kvar = limited(wanted, Bounds(*p_range))
            self.sent = Point(min(max(p_kw, -self.most_kw), self.most_kw), q_kvar)
        keep = math.exp(-dt_s / quirks.lag_s)
        self.units = Point(
            *(to + (at - to) * keep for at, to in zip(self.units, self.sent, strict=True))
        )
        self.t_s += dt_s
        return truth

    def _measure(self, power):
        quirks = self.quirks
        self._past.append((self.t_s, power))
        if (self.t_s >= self._due_s or not self._shown) and not self.frozen:
            self._due_s += quirks.refresh_s * (1 + (self.t_s - self._due_s) // quirks.refresh_s)
            end_s = self.t_s - quirks.delay_s + 1e-9
            seen = [row for row in self._past if row[0] <= end_s] or [self._past[0]]
            begin_s = seen[-1][0] - (quirks.refresh_s if quirks.averages else 0) + 1e-9
            values = [value for t_s, value in seen if t_s > begin_s] or [seen[-1][1]]
            sigma = quirks.noise_pct / 100 * RATING_KVA
            self._shown = Point(
                *(
                    sum(axis) / len(axis) + self._noise.gauss(0, sigma)
                    for axis in zip(*values, strict=True)
                )
            )
        if self._shown and not self.silent:
            self._reading = MeterReading(self.t_s, self._shown)

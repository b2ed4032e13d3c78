"""A connection point with a plant of plain arithmetic around it, and no part of the simulator."""

import math
import os
import random
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import pytest

from bessd.control.faults import Effect
from bessd.control.plant.connection import ConnectionPoint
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
    full_scale_kw: float = math.inf  # beyond it, the value wraps round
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


class MeteredSite:
    def __init__(self, quirks=None, declared=None, **connection):
        self.quirks = quirks = quirks or Quirks()
        changes = {"connection": {"meter": METER | (declared or {})} | connection}
        self.point = ConnectionPoint(make_site(changes))
        self._noise = random.Random(quirks.seed)
        self.t_s, self._due_s = 0.0, self._noise.uniform(0, quirks.refresh_s)
        self.sent = self.units = ZERO
        self.most_kw = RATING_KVA  # what the units can be told
        self.frozen = self.silent = self.p_stuck = False
        self.wild_kw = None  # the meter's next value
        self.wild_samples = []  # those that the controller has reported
        self._past, self._shown, self._reading = (
            deque(maxlen=math.ceil(9 / quirks.period_s)),
            None,
            None,
        )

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
        self.wild_samples += filter(None, [point.status.wild_sample])
        if any(fault.effect is not Effect.WARN for fault in self.faults):
            self.sent = ZERO
        else:
            p_kw, q_kvar = point.regulate(self.t_s, request)
            p_kw = min(max(p_kw, point.status.p_range.low), point.status.p_range.high)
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
            sigma = quirks.noise_pct / 100 * RATING_KVA * (abs(quirks.gain) or 1)
            self._shown = Point(
                *(
                    sum(axis) / len(axis) + self._noise.gauss(0, sigma)
                    for axis in zip(*values, strict=True)
                )
            )
            if self.wild_kw is not None:
                self._shown, self.wild_kw = Point(self.wild_kw, self._shown.q_kvar), None
        if self._shown and not self.silent:
            p_kw, most_kw = self._shown.p_kw * (not self.p_stuck), quirks.full_scale_kw
            if abs(p_kw) > most_kw:
                p_kw = (p_kw + most_kw) % (2 * most_kw) - most_kw
            self._reading = MeterReading(
                self.t_s, Point(p_kw, self._shown.q_kvar), True, 0, most_kw
            )


PCT = RATING_KVA / 100
SEEDS = range(int(os.environ.get("BESSD_TEST_SEEDS", "6")))
drawn = pytest.mark.parametrize(
    "quirks", [Quirks.drawn(n) for n in SEEDS], ids=list(map(str, SEEDS))
)


def after(rows, t_s):
    return [row for row in rows if row.t_s >= t_s]


def faults_in(rows):
    return set().union(*(row.faults for row in rows))


def first_s(rows, fault):
    return next((row.t_s for row in rows if fault in row.faults), math.inf)


def longest_s(rows, beyond):
    """The longest unbroken stretch for which this holds."""
    longest, since = 0.0, None
    for row in rows:
        since = (row.t_s if since is None else since) if beyond(row) else None
        longest = max(longest, 0.0 if since is None else row.t_s - since + rows[1].t_s)
    return longest

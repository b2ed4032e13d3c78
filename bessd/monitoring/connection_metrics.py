"""The connection point's metrics. A site that has none gets none of them."""

import math
from collections.abc import Iterator, Mapping
from typing import TypeVar

from prometheus_client import Metric

from bessd.config.connection import Connection
from bessd.control.plant.connection import AtConnection, MeterQuality
from bessd.control.solver.feasible import Limit
from bessd.monitoring.changes import OF_THE_CONNECTION, OF_THE_METER
from bessd.monitoring.families import Families

K = TypeVar("K")


class ConnectionMetrics:
    def __init__(self, settings: Connection, families: Families) -> None:
        self._settings, self._gauge = settings, families.gauge
        self._idle: set[object] = set() if settings.meter else set(OF_THE_METER)
        self._idle |= {Limit.MAX_REQUEST, Limit.BMS_POWER}
        if not settings.in_use:
            self._idle |= set(OF_THE_CONNECTION)

    def applicable(self, values: Mapping[K, float]) -> dict[K, float]:
        """Less the faults and limits that this site cannot have, unless a master brings one."""
        return {key: value for key, value in values.items() if value or key not in self._idle}

    def collect(self, now: AtConnection) -> Iterator[Metric]:
        gauge = self._gauge
        if self._settings.meter:
            p_kw, q_kvar = now.meter or (math.nan, math.nan)
            yield gauge("meter_power_watts", "P at the meter. Positive exports.", p_kw * 1e3)
            yield gauge("meter_power_vars", "Q at the meter.", q_kvar * 1e3)
            qualities = {quality: quality is now.quality for quality in MeterQuality}
            yield gauge("meter_quality", "1 for the meter's present quality.", qualities, "quality")
        if self._settings.regulate:
            p_kw, q_kvar = now.correction
            yield gauge("correction_watts", "P that regulation adds to the request.", p_kw * 1e3)
            yield gauge("correction_vars", "Q that regulation adds to the request.", q_kvar * 1e3)
        limits_kw = zip(("export", "import"), now.limits, strict=True)
        if limits_w := {direction: kw * 1e3 for direction, kw in limits_kw if kw < math.inf}:
            text = "The limit in force, whoever set it. Both are positive."
            yield gauge("connection_limit_watts", text, limits_w, "direction")

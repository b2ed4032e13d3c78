"""Families of metrics, built at a scrape from plain numbers."""

from bisect import bisect_left
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from prometheus_client import Metric

BUCKETS_S = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1)

# One number, or a number for each value of a label, or for each tuple of values of several.
Values = float | Mapping[Any, float]


class Durations:
    """A histogram with one writer, and so with none of the library's locks."""

    def __init__(self) -> None:
        self.counts = [0] * (len(BUCKETS_S) + 1)
        self.sum_s = 0.0

    def add(self, duration_s: float) -> None:
        self.counts[bisect_left(BUCKETS_S, duration_s)] += 1
        self.sum_s += duration_s


class Families:
    def __init__(self, site_name: str) -> None:
        self._site_name = site_name

    def gauge(self, name: str, text: str, values: Values, *labels: str) -> Metric:
        return self._filled(Metric(f"bessd_{name}", text, "gauge"), "", values, *labels)

    def counter(self, name: str, text: str, values: Values, *labels: str) -> Metric:
        return self._filled(Metric(f"bessd_{name}", text, "counter"), "_total", values, *labels)

    def histogram(self, name: str, text: str, durations: Durations) -> Metric:
        family = Metric(f"bessd_{name}", text, "histogram")
        up_to = dict(
            zip((*map(float, BUCKETS_S), "+Inf"), accumulate(durations.counts), strict=True)
        )
        self._filled(family, "_bucket", up_to, "le")
        self._filled(family, "_count", up_to["+Inf"])
        return self._filled(family, "_sum", durations.sum_s)

    def _filled(self, family: Metric, suffix: str, values: Values, *labels: str) -> Metric:
        for key, value in values.items() if isinstance(values, Mapping) else [((), values)]:
            texts = map(str, key if isinstance(key, tuple) else [key])
            named = dict(zip(labels, texts, strict=True), site=self._site_name)
            family.add_sample(family.name + suffix, named, float(value))
        return family

"""What is played beside the grid's recording."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bessd.analysis.reader.numbers import Floats


@dataclass(frozen=True)
class PowerFeed:
    """Other load or generation, in kW toward the grid. Its first and last values hold."""

    t_s: Floats
    kw: Floats

    def __call__(self, t_s: float) -> float:
        return float(np.interp(t_s, self.t_s, self.kw))

    def between(self, from_s: float, to_s: float) -> Self:
        first, last = np.searchsorted(self.t_s, [from_s, to_s])
        rows = slice(max(first - 1, 0), last + 1)
        return replace(self, t_s=self.t_s[rows], kw=self.kw[rows])


@dataclass(frozen=True)
class AfrrFeed(PowerFeed):
    """An operator's, for aFRR. Each holds until the next."""

    full_kw: float | None = None  # which stands for all that is sold; None if they are this plant's

    def held(self, t_s: Floats, sold_kw: float) -> Floats:
        rows = np.fmax(self.t_s.searchsorted(t_s + 1e-6, "right") - 1, 0)
        return np.asarray(self.kw[rows] * (sold_kw / self.full_kw if self.full_kw else 1.0))


class Feeds(NamedTuple):
    others: Sequence[PowerFeed] = ()
    afrr: AfrrFeed | None = None

    def between(self, from_s: float, to_s: float) -> "Feeds":
        others = [other.between(from_s, to_s) for other in self.others]
        return Feeds(others, self.afrr and self.afrr.between(from_s, to_s))

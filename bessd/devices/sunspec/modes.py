"""Watts or per cent: a converter may show both set-points, and take only one."""

import math
from collections import deque

from bessd.config.register_map import RegisterMap, Writable
from bessd.devices.sunspec.chain import ModelChain
from bessd.devices.sunspec.converter import converter_map

REPEATED_WITHIN_S = 10.0
# There and back at most, since the mode may live in flash.
SWAPS, SWAPS_WITHIN_S = 2, 600.0


class Modes:
    def __init__(self, rating_kva: float) -> None:
        self.rating_kva = rating_kva
        self._in_percent = False
        self._chain: ModelChain | None = None
        self._mode_specific: set[Writable] | None = set()  # what the other mode would not write
        self._refused_at_s = -math.inf
        self._swapped_at_s = deque([-math.inf] * SWAPS, maxlen=SWAPS)

    def describe(self, chain: ModelChain) -> RegisterMap:
        own = converter_map(chain, self.rating_kva, in_percent=self._in_percent)
        self._chain, self._mode_specific = chain, None
        return own

    def swaps_after(self, refused: Writable, now_s: float) -> bool:
        """Whether the converter is now to be described anew, in the other mode."""
        if self._mode_specific is None:  # worked out only now, since a start must be quick
            assert self._chain
            own, other = (
                _written(converter_map(self._chain, self.rating_kva, in_percent=in_percent))
                for in_percent in (self._in_percent, not self._in_percent)
            )
            self._mode_specific = own - other
        if refused not in self._mode_specific:
            return False
        last_s, self._refused_at_s = self._refused_at_s, now_s
        if now_s - last_s > REPEATED_WITHIN_S or now_s - self._swapped_at_s[0] < SWAPS_WITHIN_S:
            return False
        self._in_percent, self._mode_specific = not self._in_percent, set()
        self._refused_at_s = -math.inf
        self._swapped_at_s.append(now_s)
        return True


def _written(map_: RegisterMap) -> set[Writable]:
    assert map_.set_points
    return {*map_.settings, map_.set_points.p_kw}

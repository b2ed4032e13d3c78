"""Nordic FCR, after the TSOs' technical requirements and test program, v1.1."""

from typing import NamedTuple

import numpy as np

from bessd_sim.prequalify.judges.signals import DOWN, UP, Floats, off

NOMINAL_HZ = 50.0


class NordicRules(NamedTuple):
    ways: tuple[int, ...]  # in which it regulates
    start_hz: float  # where the response is zero
    band_hz: float
    reserved: dict[int, float]  # the power set aside, as a share of the capacity
    endurance_min: float
    nem_share: float
    nem_on_min: float
    nem_off_min: float
    stability_gain: float
    performance_gain: float

    def limited_hz(self, frequency_hz: Floats) -> Floats:
        low_hz = 49.9 if self.ways == (UP, DOWN) else 50.1 if self.ways == (DOWN,) else 0.0
        high_hz = 50.1 if self.ways == (UP, DOWN) else 49.9 if self.ways == (UP,) else np.inf
        return np.clip(frequency_hz, low_hz, high_hz)

    def share(self, frequency_hz: Floats) -> Floats:
        """Of the capacity, once settled and with no energy management."""
        return np.clip((self.start_hz - self.limited_hz(frequency_hz)) / self.band_hz, -1, 1)

    def mirrored(self, hz: float) -> float:
        """FCR-D's sequences are written for the upward product."""
        return off(NOMINAL_HZ, self.ways[0] * (hz - NOMINAL_HZ))


PRODUCTS = {
    "fcr_n": NordicRules(
        (UP, DOWN), 50.0, 0.1, {UP: 1.34, DOWN: 1.34}, 60, 0.34, 30, 57.5, 13.04, 7.143
    ),
    "fcr_d_up": NordicRules((UP,), 49.9, 0.4, {UP: 1, DOWN: 0.2}, 20, 0.2, 20, 20, 7.88, 4.315),
    "fcr_d_down": NordicRules((DOWN,), 50.1, 0.4, {UP: 0.2, DOWN: 1}, 20, 0.2, 20, 20, 7.88, 4.315),
}

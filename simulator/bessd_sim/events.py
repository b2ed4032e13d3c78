"""Synthetic grid events. Everything made here is labelled synthetic wherever it is shown."""

import numpy as np

from bessd.analysis.reader import Recording

DEMO_S = 30.0
DEMO_SOC_PCT = 34.0  # low enough for the sag of the DC bus to move the curve

# Seconds, departure from nominal in Hz, voltage in per unit.
_DEMO = (
    (0, 0, 1),
    (2, 0, 1),
    (5, -0.16, 1),  # a generator trips: the request passes full discharge
    (9, -0.16, 1),
    (11, -0.02, 0.992),  # a voltage dip: Q takes what the sagging DC bus still allows
    (13, 0, 0.992),
    (17, -0.07, 0.992),
    (19, -0.05, 1),
    (23, 0.16, 1),  # load is shed: the request passes full charge
    (27, 0.16, 1),
    (29.5, 0, 1),
    (DEMO_S, 0, 1),
)


def demo_event(nominal_frequency_hz: float, seconds: float = DEMO_S) -> Recording:
    """A frequency event each way with a voltage dip between, repeated to fill the time."""
    t_s, deviation_hz, voltage_pu = np.array(_DEMO, dtype=np.float64).T
    repeats = int(np.ceil(seconds / DEMO_S))
    times_s = np.append(np.add.outer(DEMO_S * np.arange(repeats), t_s[:-1]), DEMO_S * repeats)
    return Recording(
        times_s,
        nominal_frequency_hz + np.interp(times_s % DEMO_S, t_s, deviation_hz),
        np.interp(times_s % DEMO_S, t_s, voltage_pu),
    ).window(None, seconds=seconds)

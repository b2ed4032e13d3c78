"""Synthetic grid events. Everything made here is labelled synthetic wherever it is shown."""

import numpy as np

from bessd.analysis.reader import Recording

DEMO_S = 30.0
# For the units of the example plant. The first is low enough for its DC bus to move its curve.
DEMO_SOC_PCT = "34,40,75,60"
DEMO_TRIP = "block-3:converter_stopped@4+3"
# The time, the route and the body. The limit cuts the steady request, once block-3 is back.
DEMO_ORDERS = (
    (
        0.0,
        "/dispatch",
        {"steps": [{"duration_s": 13, "p_kw": 200}, {"duration_s": 17, "p_kw": 100}]},
    ),
    (10.0, "/limit", {"duration_s": 3, "export_limit_kw": 1500}),
)

# Seconds, deviation from nominal in Hz, voltage in per unit.
_DEMO = (
    (0, 0, 1),
    (0.5, 0, 1),
    (2, -0.065, 1),  # a steady request, which three of the four units can meet
    (12, -0.065, 1),
    (14, -0.16, 1),  # a generator trips: the request passes full discharge
    (17, -0.16, 1),
    (18.5, -0.02, 0.992),  # a voltage dip: Q takes what the sagging DC buses still allow
    (20, 0, 0.992),
    (22, -0.07, 0.992),
    (23, -0.05, 1),
    (25.5, 0.16, 1),  # load is shed: the request passes full charge
    (28, 0.16, 1),
    (29.5, 0, 1),
    (DEMO_S, 0, 1),
)


def demo_event(nominal_frequency_hz: float, seconds: float = DEMO_S) -> Recording:
    """A plateau, then an event each way with a voltage dip between, repeated to fill the time."""
    t_s, deviation_hz, voltage_pu = np.array(_DEMO, dtype=np.float64).T
    repeats = int(np.ceil(seconds / DEMO_S))
    times_s = np.append(np.add.outer(DEMO_S * np.arange(repeats), t_s[:-1]), DEMO_S * repeats)
    return Recording(
        times_s,
        nominal_frequency_hz + np.interp(times_s % DEMO_S, t_s, deviation_hz),
        np.interp(times_s % DEMO_S, t_s, voltage_pu),
    ).window(None, seconds=seconds)

"""bessd in a loop with your own model: here, an island grid of 20 MW that loses 1 MW.

Run it from this folder: python cosimulation.py
"""

from pathlib import Path

import bessd

STEP_S = 0.1  # the site's period
INERTIA_KW_S_PER_HZ = 2 * 5 * 20_000 / 50  # H = 5 s
GOVERNOR_KW_PER_HZ, GOVERNOR_S = 20_000 / 0.05 / 50, 5.0  # a droop of 5 %
OPEN_CIRCUIT_V, OHM, KWH = 810.0, 0.03, 1000.0


def lowest_frequency_hz(controller: bessd.Controller | None) -> float:
    frequency_hz, lowest_hz, governor_kw, p_kw, q_kvar, soc_pct = 50.0, 50.0, 0.0, 0.0, 0.0, 50.0
    for step in range(300):
        time_s = step * STEP_S
        if controller:
            dc_w = 1000 * (p_kw / 0.97 if p_kw > 0 else p_kw * 0.97)
            v_dc_v = (OPEN_CIRCUIT_V + (OPEN_CIRCUIT_V**2 - 4 * OHM * dc_w) ** 0.5) / 2
            soc_pct -= 100 * dc_w / 1000 * STEP_S / 3600 / KWH
            unit = bessd.UnitInputs(
                p_kw=p_kw,
                q_kvar=q_kvar,
                v_ac_v=400,
                v_dc_v=v_dc_v,
                i_dc_a=dc_w / v_dc_v,
                soc_pct=soc_pct,
            )
            inputs = bessd.Inputs(
                time_s=time_s, frequency_hz=frequency_hz, voltage_v=400, units=[unit]
            )
            decision = controller.step(inputs)
            p_kw, q_kvar = decision.p_kw, decision.q_kvar
        lost_kw = 1000.0 if time_s >= 5 else 0.0
        governor_kw += (
            (GOVERNOR_KW_PER_HZ * (50 - frequency_hz) - governor_kw) * STEP_S / GOVERNOR_S
        )
        frequency_hz += (governor_kw + p_kw - lost_kw) / INERTIA_KW_S_PER_HZ * STEP_S
        lowest_hz = min(lowest_hz, frequency_hz)
    return lowest_hz


if __name__ == "__main__":
    site = bessd.load_site(Path(__file__).with_name("site.yaml"))
    print(f"Lowest frequency without the battery: {lowest_frequency_hz(None):.3f} Hz")
    print(f"Lowest frequency with it: {lowest_frequency_hz(bessd.Controller(site)):.3f} Hz")

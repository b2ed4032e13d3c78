"""What is assumed where a site file gives only the figures of two data sheets.

docs/guides/data-sheets.md names the source of each figure.
"""

from typing import Literal, NamedTuple

Chemistry = Literal["lfp", "nmc", "lto"]

EFFICIENCY = 0.97
SOC_WINDOW_PCT = 5, 95
AC_RANGE_PU = 0.8, 1.0, 1.2
# A battery that is sold with a stronger converter has cells that are built for power.
MOST_SAG_PU = 0.08  # at its greatest current
# The battery of a unit with no DC side is ideal. Nothing depends on these two, and none is shown.
IDEAL_V, IDEAL_OHM = 1000.0, 1e-9


class Cell(NamedTuple):
    nominal_v: float
    ah: float
    r_ohm: float
    usual_c_rate: float  # the most that such cells are usually asked for, per hour
    e_v_by_soc_pct: dict[float, float]


CELLS: dict[Chemistry, Cell] = {
    "lfp": Cell(
        nominal_v=3.2,
        ah=3.0,
        r_ohm=0.046,
        usual_c_rate=1,
        e_v_by_soc_pct={
            **{0: 2.0, 1: 2.751, 3: 2.949, 6: 3.088, 10: 3.189},
            **{30: 3.267, 60: 3.303, 75: 3.314, 98: 3.348, 100: 3.6},
        },
    ),
    "nmc": Cell(
        nominal_v=3.68,
        ah=94,
        r_ohm=0.00065,
        usual_c_rate=2,
        e_v_by_soc_pct={0: 3.428, 10: 3.505, 20: 3.586, 50: 3.689, 80: 3.914, 100: 4.133},
    ),
    # A whole battery, that of the reference site. Its mean voltage stands for the nominal one.
    "lto": Cell(
        nominal_v=656.7,
        ah=750,
        r_ohm=0.0184,
        usual_c_rate=2,
        e_v_by_soc_pct={10: 592.2, 30: 625.0, 50: 652.9, 70: 680.2, 90: 733.2},
    ),
}


def circuit_rows(
    chemistry: Chemistry, nominal_v: float, ah: float, max_current_a: float
) -> list[tuple[float, float, float]]:
    """SoC, E and Rs of a battery made of the chemistry's cell, in series and in parallel."""
    cell = CELLS[chemistry]
    series, parallel = nominal_v / cell.nominal_v, ah / cell.ah
    rs_ohm = min(cell.r_ohm * series / parallel, MOST_SAG_PU * nominal_v / max_current_a)
    return [(soc_pct, e_v * series, rs_ohm) for soc_pct, e_v in cell.e_v_by_soc_pct.items()]

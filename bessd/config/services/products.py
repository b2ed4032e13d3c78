"""The products that can be sold. A row holds the defaults of a kind, sorted by how sure they are.

`primary` is read in the operator's own document, `second_hand` in another's account of it, and
`assumed` is our choice where the rules are silent. An entry in a site file overrides any of them.
A new product of a known family is one more row.
"""

from typing import Any, NamedTuple

Values = dict[str, Any]
NONE: Values = {}


class Product(NamedTuple):
    family: str  # the rules that it follows
    nominal_hz: int | None  # None if it suits any grid
    source: str
    primary: Values = NONE
    second_hand: Values = NONE
    assumed: Values = NONE

    @property
    def defaults(self) -> Values:
        return self.primary | self.second_hand | self.assumed


def _about_50_hz(*points: tuple[float, float]) -> list[tuple[float, float]]:
    """A whole curve from one side's (departure in Hz, share)."""
    low = [(round(50 - off_hz, 6), share) for off_hz, share in reversed(points)]
    return low + [(round(50 + off_hz, 6), 0 - share) for off_hz, share in points]


TENNET = "TenneT, FCR Manual for BSPs, V3.10, April 2026"
NORDIC_FCR = "Nordic TSOs, Technical Requirements for FCR Provision, v1.1, 28 March 2025"
NORDIC_FFR = "Nordic TSOs, Technical Requirements for FFR Provision, v1.1, 11 January 2021"
NESO = "NESO's pages on DC, DM and DR; its Response Service Terms as Halfcell (GitHub) cites them"
GERMANY = "The German TSOs' aFRR rules, as energy2market/afrr-remuneration (GitHub) models them"
OPENDER = "IEEE 1547-2018, as EPRI's OpenDER 2.2.0 models it"

FFR_FULL_S = {49.7: 1.3, 49.6: 1.0, 49.5: 0.7}  # by the level that triggers it; primary
# By when the power must begin to move; primary
START_S = {"fcr_ce": 2.0, "gb_dc": 0.5, "gb_dm": 0.5, "gb_dr": 2.0}

_NORDIC = {"aem_on_min": 5, "aem_off_min": 10, "mean_s": 300}
_FCR_D = _NORDIC | {
    "band_hz": 0.4,
    "full_s": 7.5,
    "endurance_min": 20,
    "recovery_share": 0.2,
    "nem_on_min": 20,
    "nem_off_min": 20,
}

PRODUCTS = {
    "fcr_ce": Product(
        "continental",
        50,
        TENNET,
        primary={
            "deadband_hz": 0.01,
            "full_hz": 0.2,
            "full_s": 30,
            "endurance_min": 15,
            "recovery_share": 0.25,
            "alerts": [(0.05, 900), (0.1, 300), (0.2, 0)],
            "reserve_below_min": 5,
        },
        # The run-up to an alert can take 6 minutes of charge, even while it is being restored.
        assumed={"margin_min": 10, "mean_s": 300},
    ),
    "fcr_n": Product(
        "nordic",
        50,
        NORDIC_FCR,
        primary=_NORDIC
        | {
            "serves": "both",
            "zero_hz": 50,
            "band_hz": 0.1,
            "endurance_min": 60,
            "recovery_share": 0.34,
            "nem_on_min": 30,
            "nem_off_min": 57.5,
        },
        assumed={"full_s": 10},  # the rules ask for a sine response, not a time
    ),
    "fcr_d_up": Product("nordic", 50, NORDIC_FCR, _FCR_D | {"serves": "up", "zero_hz": 49.9}),
    "fcr_d_down": Product("nordic", 50, NORDIC_FCR, _FCR_D | {"serves": "down", "zero_hz": 50.1}),
    "ffr": Product(
        "ffr",
        50,
        NORDIC_FFR,
        # The first two are the seller's choice. The rest lie well within what the rules allow:
        # support at 1 to 1.2, release at up to 0.2 a second, and recharging at up to 0.25.
        assumed={
            "trigger_hz": 49.6,
            "support_s": 5,
            "support_share": 1.02,
            "release_s": 10,
            "wait_s": 10,
            "recovery_share": 0.2,
            "margin_min": 1,
        },
    ),
    "gb_dc": Product(
        "british",
        50,
        NESO,
        primary={
            "curve": _about_50_hz((0.015, 0), (0.2, 0.05), (0.5, 1)),
            "full_s": 1,
            "endurance_min": 15,
        },
        second_hand={"recovery_share": 0.1},
        assumed={"margin_min": 3},
    ),
    "gb_dm": Product(
        "british",
        50,
        NESO,
        primary={"full_s": 1, "endurance_min": 30},
        second_hand={
            "curve": _about_50_hz((0.015, 0), (0.1, 0.05), (0.2, 1)),
            "recovery_share": 0.2,
        },
        assumed={"margin_min": 6},
    ),
    "gb_dr": Product(
        "british",
        50,
        NESO,
        primary={"full_s": 10, "endurance_min": 60},
        second_hand={"curve": _about_50_hz((0.015, 0), (0.2, 1)), "recovery_share": 0.4},
        assumed={"margin_min": 12},
    ),
    "afrr": Product(
        "afrr",
        None,
        GERMANY,
        second_hand={"full_s": 300},
        # The energy is that of one settlement period. Operators ask stores for more, each its own.
        assumed={
            "hold_s": 30,
            "release_s": 30,
            "endurance_min": 15,
            "margin_min": 10,
            "recovery_share": 0.25,
        },
    ),
    "ieee1547_droop": Product(
        "ieee1547",
        None,
        OPENDER,
        second_hand={"deadband_hz": 0.036, "droop_pct": 5, "response_time_s": 5},
    ),
    "volt_var": Product(
        "voltage",
        None,
        OPENDER,
        second_hand={  # category B
            "curve": [(0.92, 0.44), (0.98, 0), (1.02, 0), (1.08, -0.44)],
            "response_time_s": 5,
        },
    ),
}


def kinds(family: str) -> tuple[str, ...]:
    return tuple(kind for kind, product in PRODUCTS.items() if product.family == family)

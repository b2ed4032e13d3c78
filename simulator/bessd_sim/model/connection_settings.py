"""What lies between the units and the grid, and how the meter sees it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from bessd.config.site import Site

CORE_SHARE = 0.2  # of a site's idle losses; the rest is its auxiliaries


@dataclass(frozen=True)
class ConnectionSettings:
    """Per cent are of the plant's rating."""

    no_load_loss_pct: float = 0.0
    load_loss_pct: float = 0.0  # at the rating
    reactance_pct: float = 0.0  # of the transformer
    auxiliaries_pct: float = 0.0
    other_load_kw: float = 0.0
    other_generation_kw: float = 0.0
    switching_load_kw: float = 0.0
    switching_every_s: float = 1.5
    random_load_kw: float = 0.0
    other_battery_kw: float = 0.0
    short_circuit_ratio: float = math.inf
    meter_refresh_s: float = 1.0  # it gives the mean over this time
    meter_delay_s: float = 0.2
    meter_noise_pct: float = 0.05  # one standard deviation
    meter_scale: float = 1.0
    meter_reversed: bool = False
    meter_wrong_feeder: bool = False
    meter_wild_kw: float = 0.0
    meter_wraps: bool = False
    meter_phase_lost: bool = False
    meter_phase_event: bool = False
    meter_p_stuck: bool = False

    @classmethod
    def of(cls, site: Site, faults: Mapping[str, float] | None = None) -> Self:
        """The site's own, but for the faults that bear a field's name."""
        usual, faults = cls(), faults or {}
        if meter := site.connection.meter:
            declared = meter.model_fields_set
            idle_pct = 100 * site.losses.idle_kw / site.rating_kva
            usual = cls(
                no_load_loss_pct=CORE_SHARE * idle_pct,
                load_loss_pct=100 * site.losses.load_kw / site.rating_kva,
                reactance_pct=6.0,
                auxiliaries_pct=(1 - CORE_SHARE) * idle_pct,
                meter_refresh_s=meter.refresh_s,
                meter_delay_s=meter.delay_s if "delay_s" in declared else usual.meter_delay_s,
            )
        changes: dict[str, Any] = {
            field.name: True if field.type is bool else faults[field.name]
            for field in fields(cls)
            if field.name in faults
        }
        return replace(usual, **changes)

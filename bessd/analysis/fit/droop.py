"""Droop gains that serve a chosen share of a recording's time in full."""

import math
from dataclasses import dataclass

import numpy as np

from bessd.analysis.fit.snippet import Snippet, entry, rounded
from bessd.analysis.reader import Recording
from bessd.analysis.reader.numbers import Floats
from bessd.config.services import FrequencyDroop, VoltageDroop
from bessd.config.site import Site
from bessd.config.unit import Converter
from bessd.control.solver.capability import CapabilityCurves, reach_kva
from bessd.errors import InputError

SHORT_S = 24 * 3600
DEAD_BUS_PU = 0.5  # below this there is no grid to serve, whatever the meter says


@dataclass(frozen=True)
class Deviations:
    """How far one quantity was from nominal, and for how long."""

    name: str
    unit: str
    sizes: Floats  # rising
    seconds: Floats  # that each size stands for
    mean: float  # with its sign
    served: float  # the largest size to be served in full

    @property
    def share_beyond(self) -> float:
        return float(self.seconds[self.sizes > self.served].sum() / self.seconds.sum())

    @property
    def request_beyond(self) -> float:
        """The share of the requested energy that lies above the rating, with no dead-band."""
        excess = np.maximum(self.sizes - self.served, 0)
        return float(excess @ self.seconds / (self.sizes @ self.seconds))


@dataclass(frozen=True)
class DroopFit:
    services: list[FrequencyDroop | VoltageDroop]
    deviations: list[Deviations]  # for each service
    rating_kva: float
    percentile: float
    warnings: list[str]

    def snippet(self) -> Snippet:
        remarks = [
            f"For the droop entries of services. Each reaches the rating, {self.rating_kva:g} kVA, "
            f"at the deviation that holds {self.percentile:g} % of the time."
        ]
        remarks += [
            f"Residual, {each.name}: beyond {each.served:.4g} {each.unit} for "
            f"{100 * each.share_beyond:.2g} % of {each.seconds.sum() / 3600:.3g} h, which leaves "
            f"{100 * each.request_beyond:.2g} % of the request above the rating."
            for each in self.deviations
        ]
        entries = (entry(service.model_dump(exclude_defaults=True)) for service in self.services)
        return Snippet(["services:", *entries], 0, remarks, self.warnings)


def fit_droop(site: Site, recording: Recording, percentile: float) -> DroopFit:
    """All but the gains is kept from the site's own droop entries."""
    grid, rating_kva, t_s = site.grid, site.rating_kva, recording.t_s
    voltage_pu = np.ones_like(t_s) if recording.voltage_pu is None else recording.voltage_pu
    live = np.isfinite(recording.frequency_hz) & (voltage_pu > DEAD_BUS_PU)
    off_hz = np.where(live, recording.frequency_hz - grid.nominal_frequency_hz, np.nan)
    frequency = _deviations("frequency", "Hz", t_s, off_hz, percentile)
    if frequency is None:
        raise InputError(
            f"the frequency is nominal or missing for {percentile:g} % of the recording or more, "
            "so no gain follows from it"
        )
    own = next((s for s in site.services if isinstance(s, FrequencyDroop)), None)
    own = own or FrequencyDroop(kind="frequency_droop", kw_per_hz=0)
    services: list[FrequencyDroop | VoltageDroop] = [
        own.model_copy(update={"kw_per_hz": rounded(rating_kva / frequency.served, 4)})
    ]
    deviations, warnings = [frequency], [*_warnings(frequency, own.deadband_hz), *_short_of(site)]
    if frequency.seconds.sum() < SHORT_S:
        warnings.append("less than a day says little of a grid; a month or more is better")

    if recording.voltage_pu is not None:
        off_v = np.where(live, (voltage_pu - 1) * grid.nominal_voltage_v, np.nan)
        if voltage := _deviations("voltage", "V", t_s, off_v, percentile):
            other = next((s for s in site.services if isinstance(s, VoltageDroop)), None)
            other = other or VoltageDroop(kind="voltage_droop", kvar_per_v=0)
            gain = rounded(rating_kva / voltage.served, 4)
            services.append(other.model_copy(update={"kvar_per_v": gain}))
            deviations.append(voltage)
            warnings += _warnings(voltage, other.deadband_v)
        else:
            warnings.append("the voltage hardly leaves nominal, so no gain follows from it")
    return DroopFit(services, deviations, rating_kva, percentile, warnings)


def _deviations(
    name: str, unit: str, t_s: Floats, values: Floats, percentile: float
) -> Deviations | None:
    # Each row stands for half of the step on either side of it, unless that step is a gap.
    half_s = np.diff(t_s) / 2 * np.isfinite(np.diff(values))
    seconds = np.append(half_s, 0) + np.append(0, half_s)
    values, seconds = values[seconds > 0], seconds[seconds > 0]
    if not len(values):
        return None
    order = np.argsort(abs(values))
    sizes, within_s = abs(values[order]).round(9), np.cumsum(seconds[order])
    served = float(sizes[np.searchsorted(within_s, within_s[-1] * (percentile / 100 - 1e-12))])
    mean = float(np.average(values, weights=seconds))
    return Deviations(name, unit, sizes, seconds[order], mean, served) if served else None


def _warnings(each: Deviations, deadband: float) -> list[str]:
    warnings = []
    if each.served <= deadband:
        warnings.append(
            f"{each.served:.4g} {each.unit} is within the dead-band, so the {each.name} droop "
            "would only ever ask for nothing or for more than the rating"
        )
    if abs(each.mean) > each.served / 2:
        warnings.append(
            f"the {each.name} sits {each.mean:+.3g} {each.unit} from nominal on average, so its "
            "droop would mostly push one way"
        )
    return warnings


def _short_of(site: Site) -> list[str]:
    p_kw = min(sum(_reach_kw(unit.converter, way) for unit in site.units) for way in (1.0, -1.0))
    if p_kw >= 0.99 * site.rating_kva:
        return []
    return [
        f"the site's curves allow {math.floor(p_kw)} kW both ways, so P is limited from "
        f"{100 * p_kw / site.rating_kva:.0f} % of that deviation"
    ]


def _reach_kw(converter: Converter, way: float) -> float:
    middle_v = (converter.dc_voltage_v.min + converter.dc_voltage_v.max) / 2
    curve = CapabilityCurves(converter.capability).at(middle_v, converter.nominal_voltage_v)
    return reach_kva(curve, way, 0.0)

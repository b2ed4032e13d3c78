"""A site file drafted from what a converter and a battery say of themselves."""

import math
from dataclasses import dataclass, field

import yaml

from bessd.config import typical
from bessd.config.curves import current_limited
from bessd.config.links import Modbus
from bessd.text import printable

USUAL_AC_V = (208, 240, 380, 400, 415, 440, 480, 600, 630, 660, 690, 800)
DC_WINDOW_PU = 0.9, 1.1  # of nominal: where nobody gives one, well inside any cell's limits
COMMENT_COLUMN = 38


@dataclass(frozen=True)
class ConverterNameplate:
    """None is what the device does not say."""

    name: str = ""
    rating_kva: float | None = None
    s_max_kva: float | None = None  # it may be set below its rating
    discharge_kw: float | None = None
    charge_kw: float | None = None
    inject_kvar: float | None = None
    absorb_kvar: float | None = None
    nominal_v: float | None = None  # between lines or to neutral: SunSpec does not say which
    v_ac_v: float | None = None  # measured, between lines
    frequency_hz: float | None = None


@dataclass(frozen=True)
class BatteryNameplate:
    name: str = ""
    energy_kwh: float | None = None
    ah: float | None = None
    v_dc_v: float | None = None  # measured
    v_min_v: float | None = None
    v_max_v: float | None = None
    cell_v: float | None = None
    soc_min_pct: float | None = None
    soc_max_pct: float | None = None
    most_kw: float | None = None
    gives_live_limits: bool = False
    is_lithium: bool = True  # unless it says otherwise


@dataclass
class Draft:
    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # one for each line that is marked
    _section: str = ""

    @property
    def text(self) -> str:
        return "\n".join(self.lines) + "\n"

    def section(self, name: str, remark: str = "") -> None:
        self._section = name
        self._line(f"{name}:", printable(remark))

    def put(self, key: str, value: object, warning: str = "") -> None:
        """A value of None is left blank, so that the file is refused until someone fills it in."""
        if value is None:
            warning = "FILL IN: no device says; see the data sheet"
        elif warning:
            warning = f"CHECK: {warning}"
        if warning:
            self.warnings.append(f"{self._section}.{key}: {warning}")
        self._line(f"  {key}: {'' if value is None else _flow(value)}".rstrip(), warning)

    def _line(self, text: str, comment: str) -> None:
        self.lines.append(f"{text:<{COMMENT_COLUMN}}  # {comment}" if comment else text)


def draft_site(
    converter_at: Modbus,
    converter: ConverterNameplate,
    battery_at: Modbus,
    battery: BatteryNameplate,
) -> Draft:
    draft = Draft(["# From the devices' nameplates. `bessd check` lists what else is assumed."])
    draft.section("grid")
    if hz := converter.frequency_hz:
        draft.put("nominal_frequency_hz", 50 if hz < 55 else 60)
    else:
        draft.put("nominal_frequency_hz", 50, "a guess, as the converter measures no frequency")
    dc_v, dc_warning = _battery_voltage_v(battery)

    draft.section("converter", converter.name)
    draft.put("modbus", converter_at.model_dump(exclude_defaults=True))
    rating_kva = converter.rating_kva or converter.s_max_kva or converter.discharge_kw
    draft.put("rating_kva", rating_kva)
    ac_v, ac_warning = _ac_voltage_v(converter)
    draft.put("nominal_voltage_v", ac_v, ac_warning)
    draft.put("dc_voltage_v", *_dc_window_v(battery, dc_v))
    if rating_kva and ac_v:
        draft.lines += _curves(converter, rating_kva, ac_v, dc_v or 1000)

    draft.section("battery", battery.name)
    draft.put("modbus", battery_at.model_dump(exclude_defaults=True))
    if battery.ah and dc_v and not battery.energy_kwh:
        draft.put("energy_kwh", battery.ah * dc_v / 1000, "its Ah times the voltage below")
    else:
        draft.put("energy_kwh", battery.energy_kwh)
    draft.put("nominal_voltage_v", dc_v, dc_warning)
    draft.put("chemistry", *_chemistry(battery))
    low_pct, high_pct = typical.SOC_WINDOW_PCT
    window = max(battery.soc_min_pct or 0, low_pct), min(battery.soc_max_pct or 100, high_pct)
    if window != typical.SOC_WINDOW_PCT and window[0] < window[1]:
        draft.put("soc_pct", {"min": window[0], "max": window[1]})
    if not battery.gives_live_limits:
        current_a = 1000 * battery.most_kw / dc_v if battery.most_kw and dc_v else None
        if current_a:
            draft.put("max_current_a", current_a, "its rated power over its voltage")
        else:
            draft.warnings.append(
                "battery.max_current_a: the battery gives no current limit; "
                "add the data sheet's, or it is all that the converter can draw"
            )
            draft.lines.append("  # max_current_a: CHECK: the battery gives no limit of its own")

    gain = _flow(5 * (rating_kva or 1000))
    draft.lines += [
        "# What it is to do. This example gives full power at 0.2 Hz from nominal.",
        f"# services: [{{kind: frequency_droop, kw_per_hz: {gain}, deadband_hz: 0.01}}]",
    ]
    return draft


def _ac_voltage_v(nameplate: ConverterNameplate) -> tuple[float | None, str]:
    rated_v, measured_v = nameplate.nominal_v, nameplate.v_ac_v
    if rated_v and measured_v:
        if abs(measured_v / rated_v - 1) < 0.2:
            return rated_v, ""
        if abs(measured_v / (math.sqrt(3) * rated_v) - 1) < 0.2:
            return _usual_v(math.sqrt(3) * rated_v, 0.01), ""
        return rated_v, f"its nameplate says so, but it measures {measured_v:.0f} V between lines"
    if measured_v:
        return _usual_v(measured_v, 0.05), f"no nameplate says; it measures {measured_v:.0f} V"
    return rated_v, "must be between lines, and it measures no voltage to tell by"


def _usual_v(v_v: float, tolerance: float) -> float:
    nearest_v = min(USUAL_AC_V, key=lambda usual_v: abs(usual_v - v_v))
    return nearest_v if abs(nearest_v / v_v - 1) <= tolerance else round(v_v)


def _battery_voltage_v(nameplate: BatteryNameplate) -> tuple[float | None, str]:
    if nameplate.energy_kwh and nameplate.ah:
        rated_v = 1000 * nameplate.energy_kwh / nameplate.ah
        if not nameplate.v_dc_v or 0.7 < nameplate.v_dc_v / rated_v < 1.3:
            return rated_v, ""
    return nameplate.v_dc_v, "no nameplate says; this is the voltage now"


def _dc_window_v(nameplate: BatteryNameplate, nominal_v: float | None) -> tuple[object, str]:
    if not nominal_v:
        return None, ""
    low_v, high_v = nameplate.v_min_v, nameplate.v_max_v
    # Some batteries put their lowest and highest string there, which is no window.
    if low_v and high_v and low_v < 0.99 * nominal_v and high_v > 1.01 * nominal_v:
        warning = "the battery's limits; narrow them to the converter's"
    else:
        low_v, high_v = (pu * nominal_v for pu in DC_WINDOW_PU)
        warning = "a guess, as no device says; see both data sheets"
    return {"min": low_v, "max": high_v}, warning


def _chemistry(nameplate: BatteryNameplate) -> tuple[str, str]:
    if not nameplate.is_lithium:
        return "lfp", "it says that it is not lithium-ion, so fit a model"
    if not nameplate.cell_v:
        return "lfp", "a guess, as no device says: lfp, nmc or lto"
    chemistry = "lto" if nameplate.cell_v < 2.85 else "lfp" if nameplate.cell_v < 3.45 else "nmc"
    return chemistry, f"a guess from {nameplate.cell_v:.2f} V a cell: lfp, nmc or lto"


def _curves(
    nameplate: ConverterNameplate, rating_kva: float, ac_v: float, dc_v: float
) -> list[str]:
    """None, unless the nameplate cuts something off the circle that would be assumed."""
    s_kva = min(nameplate.s_max_kva or rating_kva, rating_kva)
    limits = (
        ("p_min_kw", -1, nameplate.charge_kw),
        ("p_max_kw", 1, nameplate.discharge_kw),
        ("q_min_kvar", -1, nameplate.absorb_kvar),
        ("q_max_kvar", 1, nameplate.inject_kvar),
    )
    cuts = {key: sign * most for key, sign, most in limits if most and most < s_kva}
    if s_kva == rating_kva and not cuts:
        return []
    curves = current_limited(s_kva, ac_v, dc_v)
    return [
        "  capability:",
        "    curves:  # its rated limits, on a circle that shrinks with the AC voltage",
        *(f"      - {_flow(curve.model_dump(exclude_none=True) | cuts)}" for curve in curves),
    ]


def _flow(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(each)}" for key, each in value.items()) + "}"
    if isinstance(value, float):
        return f"{float(f'{value:.5g}'):.12g}"
    return yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]

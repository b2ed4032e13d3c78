"""The points that a master can only read. Units are SunSpec's: W, var, V, A and Wh."""

import math
from importlib.metadata import version

from bessd.config.scada import ModbusServerSettings
from bessd.config.site import Site
from bessd.config.unit import Unit
from bessd.control.cycle import Cycle
from bessd.control.plant.decision import Decision
from bessd.control.solver.capability import CapabilityCurves, reach_kva
from bessd.control.solver.feasible import Limit
from bessd.control.unit.supervisor import State
from bessd.monitoring.changes import most_severe_first
from bessd.scada.point_database import PointValues
from bessd.scada.sunspec.layout import Value

MANUFACTURER_ALARM = 1 << 16  # of 701.Alrm
MODES = 0b111  # of 702.CtrlModes: MAX_W, FIXED_W and FIXED_VAR


def most_kvar(site: Site, sign: int) -> float:
    return sum(_best_kva(unit, 0, sign) for unit in site.units)


def nameplate(site: Site, settings: ModbusServerSettings) -> dict[str, Value]:
    watts, batteries = 1000 * site.rating_kva, [unit.battery for unit in site.units]
    discharge_w, charge_w = (
        1000 * sum(_best_kva(unit, sign, 0) for unit in site.units) for sign in (1, -1)
    )
    kwh = sum(battery.capacity_kwh for battery in batteries)
    by_points: dict[str, Value] = {
        "1.Mn": "bessd",
        "1.Md": "plant",
        "1.Vr": version("bessd"),
        "1.SN": site.name,
        "1.DA": settings.unit,
        "701.ACType": "THREE_PHASE",
        "701.DERMode": 1,  # grid following
        "702.WMaxRtg 702.WMax 702.VAMaxRtg 702.VAMax": watts,
        "702.WDisChaRteMaxRtg 802.WDisChaRteMax": discharge_w,
        "702.WChaRteMaxRtg 802.WChaRteMax": charge_w,
        "702.VarMaxInjRtg 702.VarMaxInj": 1000 * most_kvar(site, 1),
        "702.VarMaxAbsRtg 702.VarMaxAbs": 1000 * most_kvar(site, -1),
        "702.VNomRtg 702.VNom": site.grid.nominal_voltage_v,
        "702.CtrlModes": MODES,
        "713.WHRtg 802.WHRtg": 1000 * kwh,
        "715.LocRemCtl 802.LocRemCtl": "REMOTE" if settings.control else "LOCAL",
        "802.AHRtg": sum(b.capacity[0].ah if b.has_dc_side else math.nan for b in batteries),
        "802.SoCMin": sum(each.soc_pct.min * each.capacity_kwh for each in batteries) / kwh,
        "802.SoCMax": sum(each.soc_pct.max * each.capacity_kwh for each in batteries) / kwh,
        "802.Typ 802.AlmRst 802.Evt1 802.Evt2 802.EvtVnd1 802.EvtVnd2": 0,
    }
    return {name: value for names, value in by_points.items() for name in names.split()}


def measured(cycle: Cycle | None, points: PointValues, site: Site) -> dict[str, Value]:
    """With no current cycle, every number is unknown."""
    now = cycle.decision if cycle else Decision()
    plant = {name: point.value for name, point in points.items()}
    s_kva = math.hypot(plant["p_kw"], plant["q_kvar"])
    estimates = (unit.seen.estimate for unit in now.units)
    stored_kwh = (each.capacity_kwh * each.soc_pct / 100 for each in estimates)
    beat = int(cycle.monotonic_s) % 0xFFFE + 1 if cycle else math.nan
    return {
        "701.W": 1000 * plant["p_kw"],
        "701.Var": 1000 * plant["q_kvar"],
        "701.VA": 1000 * s_kva,
        "701.A": 1000 * s_kva / math.sqrt(3) / (plant["voltage_v"] or math.nan),
        "701.LLV": plant["voltage_v"],
        "701.LNV": plant["voltage_v"] / math.sqrt(3),
        "701.Hz": plant["frequency_hz"],
        "701.TotWhInj": 1000 * now.energy.tde_kwh if cycle else math.nan,
        "701.TotWhAbs": 1000 * now.energy.tce_kwh if cycle else math.nan,
        "713.SoC": plant["soc_pct"],
        "713.WHAvail": 1000 * sum(filter(math.isfinite, stored_kwh)) if now.battery else math.nan,
        "715.DERHb": beat,
        "802.SoC": plant["soc_pct"],
        "802.Hb": beat,
        **_states(now, plant),
        **_dc_side(now, plant, site),
    }


def _states(now: Decision, plant: dict[str, float]) -> dict[str, Value]:
    """While any unit serves, the plant runs. Another's fault shows only as a warning."""
    down = bool(plant["fault"]) and now.state is not State.SERVING
    running = "RUNNING" if now.solution.limit is Limit.NONE else "THROTTLED"
    converters, batteries = (
        (u.seen.converter for u in now.units),
        [u.seen.battery for u in now.units],
    )
    connected = any(each and not each.stopped for each in converters)
    opened = any(batteries) and all(each.stopped for each in batteries if each)
    inverter = "STARTED" if plant["serving"] else "STANDBY" if connected else "STOPPED"
    return {
        "701.St": "ON" if plant["serving"] else "OFF",
        "701.InvSt": running if plant["serving"] else "FAULT" if down else "STANDBY",
        "701.ConnSt": "CONNECTED" if connected else "DISCONNECTED",
        "701.Alrm": MANUFACTURER_ALARM * down,
        "701.MnAlrmInfo": " ".join(map(str, most_severe_first(now.faults))),
        "713.Sta": "ERROR" if down else "WARNING" if now.faults else "OK",
        "802.State": "CONNECTED" if plant["serving"] else "DISCONNECTED" if opened else "STANDBY",
        "802.SetOp": "DISCONNECT" if opened else "CONNECT",
        "802.SetInvState": f"INVERTER_{inverter}",
    }


def _dc_side(now: Decision, plant: dict[str, float], site: Site) -> dict[str, Value]:
    """The units share no bus. These are the currents that give their power at the mean voltage."""
    batteries = [unit.seen.battery for unit in now.units if unit.seen.battery]
    live = [battery.v_dc_v for battery in batteries if not battery.stopped]
    live = [v_dc_v for v_dc_v in live if not math.isnan(v_dc_v)]
    # An open contactor may read 0 V, which is no part of the mean while others are closed.
    v_dc_v = sum(live) / len(live) if live else now.battery.v_dc_v if now.battery else math.nan
    watts = sum(each.v_dc_v * each.i_dc_a for each in batteries) if batteries else math.nan
    converters = [unit.converter for unit in site.units]
    efficiency = sum(each.efficiency * each.rating_kva for each in converters) / site.rating_kva
    a_per_w = 1 / v_dc_v if v_dc_v else 0.0
    if not all(unit.battery.has_dc_side for unit in site.units):
        watts = a_per_w = math.nan  # a part of the plant's would pass for the whole
    return {
        "802.V": v_dc_v,
        "802.W": watts,
        "802.A": watts * a_per_w,
        "802.ADisChaMax": 1000 * plant["can_discharge_kw"] / efficiency * a_per_w,
        "802.AChaMax": 1000 * plant["can_charge_kw"] * efficiency * a_per_w,
    }


def _best_kva(unit: Unit, cos: float, sin: float) -> float:
    """How far its curves reach this way, at the nominal AC voltage and the best DC voltage."""
    converter, curves = unit.converter, CapabilityCurves(unit.converter.capability)
    at = (curves.at(v_dc_v, converter.nominal_voltage_v) for v_dc_v in curves.v_dc_axis_v)
    return min(max(reach_kva(curve, cos, sin) for curve in at), converter.rating_kva)

"""A battery plant at the end of a long line in ANDES's IEEE 14-bus system.

ANDES gives the network, the machines, the converter's currents, the SoC and the frequency
measurement. It has no DC voltage, so a source behind a resistance stands for that.
"""

import logging
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import andes
import numpy as np
import pandas as pd

import bessd

NOMINAL_HZ, NOMINAL_V, RATING_KVA, ENERGY_KWH = 60.0, 690.0, 20_000.0, 20_000.0
PERIOD_S, SOLVER_STEPS = 0.1, 4  # steps of ANDES in each of bessd's cycles
SYSTEM_KVA = 100_000.0
LINE_PU = 0.15 + 1.6j  # with the transformers, on the system's base
OPEN_CIRCUIT_V, DC_OHM, EFFICIENCY = 1320.0, 0.002, 0.97
PLANT = 15  # the number of the added bus and of all that is on it

Event = tuple[str, dict[str, Any]]  # a model of ANDES, and its parameters
Control = Callable[[bessd.Inputs], tuple[float, float, str]]  # kW, kvar and the faults

warnings.filterwarnings("ignore", category=np.exceptions.ComplexWarning, module="andes")
logging.getLogger("andes.routines.tds").setLevel(logging.CRITICAL)  # its failures are raised here


def site(services: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "name": "ieee14",
        "grid": {"nominal_frequency_hz": NOMINAL_HZ},
        "converter": {
            "modbus": {"host": "127.0.0.1", "port": 5020},
            "rating_kva": RATING_KVA,
            "nominal_voltage_v": NOMINAL_V,
            "dc_voltage_v": {"min": 1100, "max": 1500},
        },
        "battery": {
            "modbus": {"host": "127.0.0.1", "port": 5021},
            "energy_kwh": ENERGY_KWH,
            "nominal_voltage_v": 1300,
            "chemistry": "lfp",
        },
        "services": services,
    }


def by_bessd(services: list[dict[str, Any]], **more: Any) -> Control:
    controller = bessd.Controller(bessd.load_site(site(services) | more))

    def control(inputs: bessd.Inputs) -> tuple[float, float, str]:
        decision = controller.step(inputs)
        return decision.p_kw, decision.q_kvar, " ".join(decision.faults)

    return control


def simulate(
    control: Control, events: Sequence[Event], seconds: float, may_collapse: bool = False
) -> pd.DataFrame:
    """A row for each cycle, by time. A set-point reaches the converter one cycle late.

    With `may_collapse`, the rows end where the network has no solution.
    """
    system = _system(events)
    plant, machines, rows = system.ESD1, system.GENROU, {}
    sent = (0.0, 0.0)
    for cycle in range(1, round(seconds / PERIOD_S) + 1):
        system.TDS.config.tf = time_s = round(cycle * PERIOD_S, 6)
        if not system.TDS.run(no_summary=True):
            if may_collapse:
                break
            raise RuntimeError(f"ANDES finds no solution at {time_s} s: {system.TDS.err_msg}")
        system.DG.set_pref(system, PLANT, sent[0] / SYSTEM_KVA)
        system.DG.set_qref(system, PLANT, sent[1] / SYSTEM_KVA)
        inputs = _measured(plant, time_s)
        p_kw, q_kvar, faults = control(inputs)
        sent, inertia = (p_kw, q_kvar), machines.M.v * machines.u.v
        rows[time_s] = {
            "machines_hz": NOMINAL_HZ * (inertia @ machines.omega.v) / inertia.sum(),
            "measured_hz": inputs.frequency_hz,
            "v_pu": inputs.voltage_v / NOMINAL_V,
            "p_kw": inputs.units[0].p_kw,
            "q_kvar": inputs.units[0].q_kvar,
            "p_set_kw": p_kw,
            "q_set_kvar": q_kvar,
            "faults": faults,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _system(events: Sequence[Event]) -> Any:
    case = andes.get_case("ieee14/ieee14_full.xlsx")
    system = andes.load(case, setup=False, no_output=True, default_config=True)
    on_bus, kv = {"idx": PLANT, "bus": PLANT}, NOMINAL_V / 1000
    line = {"bus1": 14, "bus2": PLANT, "Vn1": 138, "Vn2": kv, "r": LINE_PU.real, "x": LINE_PU.imag}
    converter = {"gen": PLANT, "Sn": RATING_KVA / 1000, "En": ENERGY_KWH / 1000, "pmx": 1}
    converter |= {"pqflag": 0, "ialim": 1.1, "EtaC": EFFICIENCY, "EtaD": EFFICIENCY}
    converter |= {"qmx": 0, "qmn": 0, "v0": 0.01, "v1": 2}  # no droop of its own
    # It stays connected, and its current fades between 0.8 and 0.3 pu.
    converter |= {"vt0": 0.3, "vt1": 0.8, "vt2": 1.3, "vt3": 1.4}
    converter |= {"ft0": 40, "ft1": 41, "ft2": 79, "ft3": 80}
    for model, parameters in [
        ("Bus", {"idx": PLANT, "Vn": kv}),
        ("Line", line),
        ("PV", on_bus | {"Vn": kv, "p0": 0}),
        ("ESD1", on_bus | converter),
        *events,
    ]:
        system.add(model, dict(parameters))
    system.setup()
    # The plant starts at the voltage of the line's other end, so with no Q.
    for _ in range(7):
        system.PFlow.run()
        system.PV.set("v0", PLANT, system.Bus.get("v", 14))
    config = system.TDS.config
    config.tstep, config.no_tqdm, config.save_every = PERIOD_S / SOLVER_STEPS, 1, 0
    config.tol = 1e-6  # the default allows 6 mHz
    config.criteria = 0  # the angle of a tripped machine would count as a loss of synchronism
    config.test_init = 0
    system.TDS.init()
    system.ESD1.Iqout_y.v[:] = system.ESD1.Iqcmd_y.v  # ANDES 2.0 starts it at its limit
    system.TDS.fg_update(system.exist.pflow_tds)
    if not system.TDS.test_init():
        raise RuntimeError("ANDES does not start from a steady state")
    return system


def _measured(plant: Any, time_s: float) -> bessd.Inputs:
    v_pu = plant.v.v[0]
    p_kw, q_kvar = (SYSTEM_KVA * v_pu * current.v[0] for current in (plant.Ipout_y, plant.Iqout_y))
    dc_w = 1000 * (p_kw / EFFICIENCY if p_kw > 0 else p_kw * EFFICIENCY)
    v_dc_v = (OPEN_CIRCUIT_V + math.sqrt(OPEN_CIRCUIT_V**2 - 4 * DC_OHM * dc_w)) / 2
    unit = bessd.UnitInputs(
        p_kw=p_kw,
        q_kvar=q_kvar,
        v_ac_v=v_pu * NOMINAL_V,
        v_dc_v=v_dc_v,
        i_dc_a=dc_w / v_dc_v,
        soc_pct=100 * plant.pIG_y.v[0],
    )
    return bessd.Inputs(
        time_s=time_s, frequency_hz=plant.fHz.v[0], voltage_v=unit.v_ac_v, units=[unit]
    )

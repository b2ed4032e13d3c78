"""The register map of a battery or a meter, from the models that it has."""

from bessd.config import register_map as rm
from bessd.devices.errors import DeviceError
from bessd.devices.sunspec.chain import METERS, ModelChain
from bessd.devices.sunspec.model import PORTS, Model, layout

# By the last digit of a meter's model. A delta meter has no neutral, and so may show 0 V to it.
_PHASES = {2: ("PhVphA", "PhVphB"), 3: ("PhVphA", "PhVphB", "PhVphC")}
_METER_FAILURES = ("Power_Failure", "Missing_Sensor")


def battery_map(chain: ModelChain) -> rm.RegisterMap:
    if bank := chain.first(802):
        return _bank_map(chain, bank)
    if storage := chain.first(713):
        return _storage_map(chain, storage)
    raise chain.lacks("802 or 713")


def _bank_map(chain: ModelChain, bank: Model) -> rm.RegisterMap:
    if not bank.spans("A"):
        raise bank.layout_error()
    stopped = (bank.among("State", "CONNECTED", "FAULT", negate=True),)
    closed = (bank.among("State", "CONNECTED"),)
    opened = (bank.among("State", "DISCONNECTED", "STANDBY", "FAULT"),)
    steps = {
        "start": (bank.step("connect", "SetOp", "CONNECT", when=stopped, until=closed),),
        "stop": (bank.step("disconnect", "SetOp", "DISCONNECT", until=opened),),
        "reset": (bank.step("reset the alarms", "AlmRst"),),
    }
    return chain.described(
        [bank],
        measurements=rm.MeasurandMap(
            soc_pct=bank.quantity("SoC"),
            v_dc_v=bank.quantity("V"),
            i_dc_a=bank.quantity("A"),
            charge_limit_a=bank.quantity("AChaMax"),
            discharge_limit_a=bank.quantity("ADisChaMax"),
            heartbeat=bank.quantity("Hb"),
        ),
        status=rm.StatusFlags(
            stopped=stopped,
            fault=(
                bank.among("State", "FAULT"),
                bank.bits("Evt1", lambda s: s.endswith(("ALARM", "ERROR", "FAULT"))),
            ),
            warning=(bank.bits("Evt1", lambda s: s.endswith("WARNING")),),
            local=(bank.among("LocRemCtl", "LOCAL"),),
        ),
        watchdog=bank.heartbeat("CtrlHb"),
        **(steps if bank.whole else {}),
    )


def _storage_map(chain: ModelChain, storage: Model) -> rm.RegisterMap:
    """The battery as its converter sees it."""
    if not (dc := chain.first(714)):
        raise chain.lacks("714, which goes with 713 to give the battery's voltage and current")
    ports = [f"Prt{n}." for n in range(PORTS) if dc.spans(f"Prt{n}.DCSta")]
    ess = dc.symbols("Prt0.PrtTyp")["ESS"]
    own = ports if len(ports) == 1 else [p for p in ports if dc.raw(f"{p}PrtTyp") == ess]
    if len(own) != 1:
        raise DeviceError(f"its model 714 has {len(own)} storage ports, where one is needed")
    (port,) = own
    if not dc.has(f"{port}DCV"):
        raise DeviceError("its model 714 gives no DC voltage (DCV), which control needs")
    # Power before current, whose steps may be too coarse to show a small one.
    flows = (
        [port + "DCW", port + "DCA"] if ports[1:] else ["DCW", port + "DCW", "DCA", port + "DCA"]
    )
    flow = next(filter(dc.has, flows), flows[0])
    return chain.described(
        [storage, dc],
        about=rm.About(notes=("Models 713 and 714 give no limits: set battery.max_current_a.",)),
        measurements=rm.MeasurandMap(
            soc_pct=storage.quantity("SoC"),
            v_dc_v=dc.quantity(f"{port}DCV"),
            p_dc_kw=dc.quantity(flow, 1e-3) if flow.endswith("W") else None,
            i_dc_a=dc.quantity(flow) if flow.endswith("A") else None,
        ),
        status=rm.StatusFlags(
            fault=(storage.among("Sta", "ERROR"), dc.among(f"{port}DCSta", "ERROR")),
            warning=(storage.among("Sta", "WARNING"), dc.among(f"{port}DCSta", "WARNING")),
        ),
    )


def meter_map(chain: ModelChain, needs_voltage: bool = True) -> rm.RegisterMap:
    if not (meter := chain.first(*METERS, 701)):
        raise chain.lacks("201-204, 211-214 or 701")
    between, to_neutral = (
        tuple(name for name in names if name in layout(meter.id))
        for names in (("PPV", "PPVphAB", "PhVphAB", "LLV"), ("PhV", "PhVphA", "LNV"))
    )
    has_voltage = any(map(meter.has, between + to_neutral))
    if meter.id == 701:
        count = {1.0: 2, 2.0: 3}.get(meter.raw("ACType"), 0)  # split phase, and three
        phases: tuple[str, ...] = ("VL1", "VL2", "VL3")[:count]
    else:
        phases = _PHASES.get(meter.id % 10, ())
    failures: tuple[rm.Condition, ...] = ()
    if meter.id != 701 and meter.spans("Evt"):
        event = meter.bits("Evt", lambda symbol: symbol.endswith(_METER_FAILURES))
        failures = (event.model_copy(update={"slow": True}),)  # it lies far from the rest
    measurements = rm.MeasurandMap(
        **{f"v_l{n}_v": meter.quantity(name) for n, name in enumerate(phases, 1)},
        frequency_hz=meter.quantity("Hz"),
        v_ac_v=meter.line_voltage(between, to_neutral) if has_voltage or needs_voltage else None,
        p_kw=meter.quantity("W", 1e-3),
        q_kvar=meter.quantity("Var" if meter.id == 701 else "VAR", 1e-3),
    )
    status = rm.StatusFlags(power_invalid=failures)
    return chain.described([meter], measurements=measurements, status=status)

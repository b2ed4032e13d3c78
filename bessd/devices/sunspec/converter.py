"""The register map of a converter, from the models that it has."""

from typing import Any

from bessd.config import profiles
from bessd.config import register_map as rm
from bessd.config.unit import REVERSION_S
from bessd.devices.errors import DeviceError
from bessd.devices.sunspec.chain import INVERTERS, METERS, ModelChain
from bessd.devices.sunspec.model import Model

# The converter's own protection acts on these and then shows in its state. Until it does, they
# describe the very grid event that the plant is there to meet.
_GRID_ALARMS = ("OVER_FREQUENCY", "UNDER_FREQUENCY", "AC_OVER_VOLT", "AC_UNDER_VOLT")
_AXIS_OF = {"WSet": "p_kw", "VarSet": "q_kvar"}
_MOST_WATTS = ((702, "WMax"), (702, "WMaxRtg"), (121, "WMax"), (120, "WRtg"))


def converter_map(chain: ModelChain, rating_kva: float, *, in_percent: bool) -> rm.RegisterMap:
    """P is set in watts where that is implemented, unless `in_percent`."""
    if not (ac := chain.first(701, *INVERTERS)):
        raise chain.lacks("701, 101-103 or 111-113", _advice(chain))
    if not (controls := chain.first(704)):
        raise chain.lacks("704, which takes the set-points", _advice(chain))
    if not controls.whole:
        raise controls.layout_error()
    in_percent = controls.has("WSetPct") and (in_percent or not controls.has("WSet"))
    if not (in_percent or controls.has("WSet_SF")):
        raise DeviceError(f"its model 704 implements neither WSet nor WSetPct{_advice(chain)}")

    notes = ["P is set in per cent, by WSetPct."] if in_percent else []
    axes = {"WSet": "W_MAX_PCT" if in_percent else "WATTS", "VarSet": "VARS"}
    timed = controls.has("WSetRvrtTms")
    if not controls.has("VarSet_SF") or (timed and not controls.has("VarSetRvrtTms")):
        del axes["VarSet"]
        notes.append("Q stays 0: its model 704 lacks VarSet, or a reversion timer for it.")
    p_set = controls.scaled("WSet", 1e-3)
    if in_percent:
        p_set = controls.scaled("WSetPct") | _whole(chain, rating_kva)
    q_set = rm.SetPoint(**controls.scaled("VarSet", 1e-3)) if "VarSet" in axes else None

    ratings, link, new = chain.first(702, 120), chain.first(715), ac.id == 701
    link = link if link and link.whole else None
    voltages = (("LLV",), ("LNV",)) if new else (("PPVphAB",), ("PhVphA",))
    status = _converter_status(ac, link)
    return chain.described(
        [ac, controls],
        about=rm.About(notes=tuple(notes)),
        measurements=rm.MeasurandMap(
            p_kw=ac.quantity("W", 1e-3),
            q_kvar=ac.quantity("Var" if new else "VAr", 1e-3) if q_set else None,
            v_ac_v=ac.line_voltage(*voltages),
            frequency_hz=ac.quantity("Hz"),
            rating_kva=ratings
            and ratings.quantity("VAMaxRtg" if ratings.id == 702 else "VARtg", 1e-3),
            heartbeat=link and link.quantity("DERHb"),
        ),
        status=status,
        set_points=rm.SetPoints(p_kw=rm.SetPoint(**p_set), q_kvar=q_set),
        settings=_settings(controls, axes),
        # SunSpec does not say what a device does when this stops, so it counts for no timer.
        watchdog=link.heartbeat("ControllerHb") if link and timed else None,
        **(_converter_steps(ac, link, status) if link else {}),
    )


def _whole(chain: ModelChain, rating_kva: float) -> dict[str, Any]:
    """What 100 % is. Where the device does not say, it is at most its rating."""
    for model_id, name in _MOST_WATTS:
        if (model := chain.first(model_id)) and model.has(name) and model.raw(name):
            return {"percent_of_register": model.quantity(name, 1e-3)}
    return {"percent_of": rating_kva}


def _settings(controls: Model, axes: dict[str, str]) -> tuple[rm.Setting, ...]:
    def setting(axis: str, point: str, value: float) -> rm.Setting:
        entry = controls.at(axis + point) | {"value": value, "reversion_timer": point == "RvrtTms"}
        entry |= {"count_s": 1} if point == "RvrtTms" else {}
        if point == "RvrtTms" and controls.has(f"{axis}RvrtRem"):
            left = rm.Register(**controls.at(f"{axis}RvrtRem"))
            return rm.Timer(**entry, axis=_AXIS_OF[axis], remaining=left)
        return rm.Setting(**entry)

    settings = []
    for axis, mode in axes.items():
        reverts_to = "PctRvrt" if mode.endswith("PCT") else "Rvrt"
        for point, value in ((reverts_to, 0), ("EnaRvrt", 1), ("RvrtTms", REVERSION_S)):
            # A timer on Q alone would pass for one that stops the power.
            if controls.has(axis + point) and (point != "RvrtTms" or controls.has("WSetRvrtTms")):
                settings.append(setting(axis, point, value))
        settings.append(setting(axis, "Mod", controls.symbols(f"{axis}Mod")[mode]))
    return (*settings, *(setting(axis, "Ena", 1) for axis in axes))


def _state_of(ac: Model) -> tuple[str, tuple[str, ...]]:
    """The point that tells the state, and the states in which it follows set-points."""
    return ("InvSt", ("RUNNING", "THROTTLED")) if ac.id == 701 else ("St", ("MPPT", "THROTTLED"))


def _converter_status(ac: Model, link: Model | None) -> rm.StatusFlags:
    (state, running), alarms = _state_of(ac), "Alrm" if ac.id == 701 else "Evt1"
    stopped = [ac.among(state, *running, "FAULT", negate=True)]
    if ac.id == 701:
        stopped += [ac.among("St", "OFF"), ac.among("ConnSt", "DISCONNECTED")]
    return rm.StatusFlags(
        stopped=tuple(stopped),
        fault=(ac.among(state, "FAULT"), ac.bits(alarms, lambda s: s not in _GRID_ALARMS)),
        warning=(ac.bits(alarms, lambda s: s in _GRID_ALARMS),),
        local=(link.among("LocRemCtl", "LOCAL"),) if link else (),
    )


def _converter_steps(ac: Model, link: Model, status: rm.StatusFlags) -> dict[str, Any]:
    state, running = _state_of(ac)
    if ac.has(state) or ac.id != 701:
        on = ac.among(state, *running)
        off = ac.among(state, "OFF", "SLEEPING", "STANDBY", "FAULT")
    else:
        on, off = ac.among("St", "ON"), ac.among("St", "OFF")
    standby = ac.among(state, "STANDBY")
    return {
        "start": (
            link.step("leave standby", "OpCtl", "EXIT_STANDBY", when=(standby,)),
            link.step("start", "OpCtl", "START", when=status.stopped, until=(on,)),
        ),
        "stop": (link.step("stop", "OpCtl", "STOP", until=(off,)),),
        "reset": (link.step("reset the alarms", "AlarmReset"),),
    }


def _advice(chain: ModelChain) -> str:
    for name in profiles.files("converter"):
        models = profiles.bundled("converter", name).about.vendor_models
        if models and set(models) <= set(chain.ids):
            return f"; these are the models of `profile: {name}`"
    if chain.first(802, *METERS) and not chain.first(701, *INVERTERS):
        return "; this is a battery or a meter"
    limits = "models 123 and 124 set only limits; " if {123, 124} & set(chain.ids) else ""
    return (
        f"; {limits}what would work is firmware with WSet or WSetPct in model 704, "
        "or a register map of the maker's own set-points (`model:` counts from a model's start)"
    )

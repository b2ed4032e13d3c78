"""Faults in what a converter or a battery does and reports."""

from bessd_sim.faults.kind import FaultKind, of_both_devices

_EITHER = {
    "not_implemented": FaultKind("gives 'not implemented' for its main measurements"),
    "frozen": FaultKind("stops its heartbeat and repeats its measurements"),
    "alarm": FaultKind("raises an alarm"),
    "trip": FaultKind("stops with a fault, which stays until it is reset"),
    "warning": FaultKind("raises a warning"),
    "stopped": FaultKind("stops, or opens its contactor"),
    "local": FaultKind("goes to local control"),
    "zeros": FaultKind("gives zero for every measurement and state"),
}
KINDS = {
    **of_both_devices(_EITHER),
    "converter_powered_from_dc": FaultKind(
        "the converter answers only from this many seconds after the battery is connected", 5
    ),
    "converter_reversed": FaultKind("the converter's power has the opposite sign to its set-point"),
    "converter_adds_power": FaultKind("the converter adds this many kW to each set-point", 100),
    "converter_hides_zeroing": FaultKind("a zeroed set-point does not show in its registers"),
    "converter_reads_back_late": FaultKind(
        "a set-point shows in its register this many ms late", 300
    ),
    "converter_refresh_s": FaultKind("the converter samples P and Q once in this many seconds", 3),
    "converter_power_reads": FaultKind("the converter reports this many kW, whatever it gives", 0),
    "converter_voltage_reads": FaultKind("the converter reports this AC voltage", 0),
    "bms_soc_reads": FaultKind("the BMS reports this SoC", 0),
    "bms_voltage_reads": FaultKind("the BMS reports this voltage", 0),
    "bms_current_reads": FaultKind("the BMS reports this current", 0),
    "bms_limit_reads": FaultKind("the BMS reports this for both limits", 0),
    "bms_soc_higher": FaultKind("the BMS recalibrates its SoC upward by this many points", 10),
    "bms_current_reversed": FaultKind("the BMS reports its current with the opposite sign"),
    "bms_current_wraps": FaultKind("the BMS's current wraps round beyond this many A", 500, 1),
    "bms_soc_stuck": FaultKind("the BMS's SoC stands still"),
    "bms_current_limit": FaultKind("the BMS limits the current to this many A", 200),
    "bms_power_limit": FaultKind("the BMS limits the power to this many kW", 200),
    "bms_refresh_s": FaultKind("the BMS samples once in this many seconds", 1),
    "rs_factor": FaultKind("the battery's Rs is this many times the site file's", 2, 0.01),
    "curve_factor": FaultKind(
        "the converter's curves are this share of the site file's", 0.9, 0.01
    ),
    "dc_window_narrower_v": FaultKind("the DC window is narrower by this many V at each end", 15),
    "clamp_kva": FaultKind("the converter is hot, and gives no more than this many kVA", 300, 0.01),
    "ramp_kw_per_s": FaultKind("the converter's P moves no faster than this", 100, 0.01),
    "wake_s": FaultKind("the converter gives nothing for this long after a zero set-point", 2),
    "rides_through_s": FaultKind("the converter rides through a dip for only this long", 0),
    "p_lag_s": FaultKind("the converter's P lags with this time constant", 0.2),
    "q_lag_s": FaultKind("the converter's Q lags with this time constant", 0.2),
}

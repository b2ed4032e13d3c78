"""What may be around the plant, and the ways in which its meter may be wrong."""

from bessd_sim.faults.kind import FaultKind

AT_A_METER = {
    "meter_silent": FaultKind("the connection's meter takes connections but answers nothing"),
    "meter_offline": FaultKind("the meter closes its port"),
    "meter_invalid": FaultKind("the meter gives no value"),
    "meter_frozen": FaultKind("the meter repeats its measurements"),
    "meter_reversed": FaultKind("the meter's P and Q have the opposite sign"),
    "meter_scale": FaultKind("the meter reads this many times the truth", 10),
    "meter_wrong_feeder": FaultKind("the meter sees a neighbour's load, and not the plant"),
    "meter_wild_kw": FaultKind("one value of the meter shows an import of this many kW", 30000),
    "meter_wraps": FaultKind("its P has 16 bits, which just hold the rating, and wraps round"),
    "meter_phase_lost": FaultKind("the meter has one phase at 0 V, and misses its power"),
    "meter_phase_event": FaultKind("the meter misses one phase's power, and says so in Evt"),
    "meter_p_stuck": FaultKind("the meter's P stays at 0, while its Q lives"),
    "meter_refresh_s": FaultKind("the meter gives a new mean once in this many seconds", 0.2),
    "meter_delay_s": FaultKind("the meter's values are this many seconds late", 0.5),
    "meter_noise_pct": FaultKind("the meter's noise is this per cent of the rating", 0.2),
    "other_load_kw": FaultKind("other load behind the meter takes this many kW", 500),
    "other_generation_kw": FaultKind("other generation behind the meter gives this many kW", 500),
    "switching_load_kw": FaultKind("a load of this many kW switches on and off", 500),
    "switching_every_s": FaultKind("that load switches once in this many seconds", 5, 0.1),
    "random_load_kw": FaultKind("a load of this many kW switches at random", 150),
    "other_battery_kw": FaultKind("another battery of this many kW holds the meter at zero", 500),
    "auxiliaries_pct": FaultKind("the auxiliaries take this per cent of the rating", 3),
    "no_load_loss_pct": FaultKind("the transformer's core loses this per cent of the rating", 0.3),
    "load_loss_pct": FaultKind("its windings lose this per cent at the rating", 2),
    "reactance_pct": FaultKind("it draws this per cent as reactive power at the rating", 12),
}
KINDS = {
    **AT_A_METER,
    "short_circuit_ratio": FaultKind("the grid's short-circuit power is this many ratings", 3, 1),
}

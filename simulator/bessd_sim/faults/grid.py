"""Faults of the grid and of what measures it."""

from bessd_sim.faults.kind import FaultKind

KINDS = {
    "grid_silent": FaultKind("the grid source sends nothing"),
    "grid_offline": FaultKind("the grid source closes its port"),
    "grid_lost_frame": FaultKind("the grid source loses one frame or reply"),
    "grid_invalid": FaultKind("the grid source flags its data, or gives no value"),
    "grid_frozen": FaultKind("the grid source's timestamp or heartbeat stops"),
    "grid_dead_station": FaultKind("the grid source reports 65.536 Hz and 0 V as good"),
    "grid_corrupt": FaultKind("the grid source garbles some frames"),
    "grid_split": FaultKind("the PMU's frames arrive split and joined"),
    "grid_reversed_phases": FaultKind("two of the PMU's phases are swapped"),
    "grid_reconfigured": FaultKind("the PMU changes its number format in mid-stream"),
    "grid_slow_config": FaultKind("the PMU takes 2 s to send its configuration"),
    "grid_stat_unset": FaultKind("the PMU sends 0xFFFF as its status"),
    "grid_behind": FaultKind("the PMU's stream is 30 s old"),
    "grid_falling_behind": FaultKind("the PMU's stream loses 0.2 s in each second"),
    "grid_leap_second": FaultKind("the PMU's clock repeats a second"),
    "grid_clock_step": FaultKind("the PMU's clock steps back an hour"),
    "grid_slow_rate": FaultKind("the PMU sends one frame a second"),
    "grid_sequence_phasors": FaultKind("the PMU gives V1, V2 and V0 in place of its phases"),
    "grid_next_port": FaultKind("the PMU listens one port up, as on UDP 4713"),
    "grid_frequency": FaultKind("the grid runs at this many Hz", 49.8),
    "grid_voltage": FaultKind("the grid's voltage is this many per unit, as in a dip", 0.99),
    "backup_silent": FaultKind("the backup grid source sends nothing"),
}

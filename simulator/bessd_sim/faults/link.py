"""Faults in how a device speaks Modbus and keeps its registers."""

from bessd_sim.faults.kind import FaultKind, of_both_devices

_EITHER = {
    "silent": FaultKind("takes connections but answers nothing"),
    "offline": FaultKind("closes its port, as in a restart"),
    "lost_reply": FaultKind("loses one reply"),
    "late_reply": FaultKind("sends one reply this many ms late, with transaction id 0", 400),
    "short_reply": FaultKind("answers reads with a register too few"),
    "garbled": FaultKind("garbles one reply in twenty"),
    "busy": FaultKind("answers with the exception 'busy'"),
    "busy_one_in": FaultKind("answers 'busy' to one request in this many", 10, 1),
    "working_one_in": FaultKind("answers exception 5 to one request in this many", 10, 1),
    "connect_pause": FaultKind("ignores requests for this many ms after a connection opens", 500),
    "max_read": FaultKind("refuses a read of more than this many registers", 50, 1),
    "function_6_only": FaultKind("refuses function 16 for a single register"),
    "refuses_writes": FaultKind("refuses every write, with this exception code", 3, 1),
    "no_end_marker": FaultKind("is silent past its last SunSpec model"),
    "reply_delay": FaultKind("takes this many ms to answer", 20),
    "needs_pause": FaultKind("ignores a request that comes within this many ms of its reply", 10),
    "local_echo": FaultKind("is on an RTU line whose adapter echoes every request"),
    "one_connection": FaultKind("takes one TCP connection only"),
    "off_by_one": FaultKind("has every register one address lower"),
    "swapped_words": FaultKind("swaps the two words of 32-bit values"),
    "scale_changes": FaultKind("changes its scale factors every 0.3 s"),
}
KINDS = {
    **of_both_devices(_EITHER),
    "converter_ignores_writes": FaultKind("the converter acknowledges writes and ignores them"),
    "converter_wrong_echo": FaultKind("the converter echoes writes with another address"),
    "converter_loses_timer": FaultKind("the converter forgets its reversion timers, once"),
    "converter_loses_enable": FaultKind("the converter forgets its modes and enables, once"),
    "converter_timer_runs_on": FaultKind(
        "a SunSpec converter's reversion timer restarts only when RvrtTms is written"
    ),
    "bms_draft_model": FaultKind("a SunSpec BMS has the draft of model 802, of length 20"),
    "converter_no_timer": FaultKind("a SunSpec converter does not implement the reversion timers"),
}

# A register map for an imaginary converter. Copy it, fill it in from your manual, name it in the
# site file (converter.profile: maps/converter.yaml), and check it with `bessd probe`.
version: 1
name: Example converter

# Defaults for every entry. An entry can give its own function, word_order or byte_order.
first_address: 1      # the manual's number for the first register: 0 or 1. Drop a 3xxxx or 4xxxx prefix.
function: 4           # measurements and status are in input registers (3: holding registers)
write_function: 16    # 6 for a device that takes only single-register writes
word_order: little    # of values that span registers; little is low word first
byte_order: big       # within each register

max_gap: 4            # one read may span this many unlisted registers; 0 if the device refuses that
pause_ms: 0           # between a reply and the next request
interval_ms: 0        # between two readings, and two set-points; 0 is every cycle

# value = raw x scale x 10^(scale_register), in the unit of its name. P > 0 discharges and
# Q > 0 raises the voltage: set `invert: true` where the manual has it the other way.
measurements:
  p_kw:         {address: 101, type: int32, scale: 0.001, sentinels: [0x80000000]}
  q_kvar:       {address: 103, type: int32, scale: 0.001, sentinels: [0x80000000], invert: true}
  v_ac_v:       {address: 105, type: uint16, scale_register: {address: 106}, sentinels: [0xFFFF]}
  frequency_hz: {address: 107, type: float32}   # needed only if the converter is a grid source
  heartbeat:    {address: 109, type: uint16}    # optional: must change at least once a second
  rating_kva:   {address: 11, type: uint16}     # optional: compared with the site file

# Each holds when any of its conditions does. All but `warning` take the plant to zero.
status:
  stopped:
    - {address: 111, values: [3, 4], negate: true}    # 3 running, 4 derated
  fault:
    - {address: 112, bits: [0, 1, 2, 5]}
  warning:
    - {address: 112, bits: [8, 9]}
  local:
    - {address: 113, values: [0]}                     # 0 panel, 1 remote

# Written every cycle, so they must not be registers that the device keeps in flash.
set_points:
  p_kw:   {address: 201, type: int32, scale: 0.001}                               # in watts
  q_kvar: {address: 203, type: int16, scale: 0.01, percent_of: 720, invert: true} # 0.01 % of 720 kvar

# Raw values that must be in place. They are read every cycle and written, in this order, only
# when they differ. List the enable last. Never list a start command: starting is the operator's act.
settings:
  - {address: 205, value: 20, reversion_timer: true, count_s: 0.1}  # to zero after 2 s without a write
  - {address: 206, value: 2}                          # PQ mode
  - {address: 207, value: 1}                          # follow remote set-points

# A converter needs a reversion timer or a watchdog, so that it stops if bessd does.
watchdog: {address: 208, every_ms: 500, count_to: 255}  # or a fixed `value`

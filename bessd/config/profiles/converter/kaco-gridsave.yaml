name: KACO blueplanet gridsave 50/92
about:
  source: The OpenEMS driver batteryinverter.kaco.blueplanetgridsave.
  sure: Offsets, scale factors, states and the sign of P.
  unsure:
    - Positive Q raises the voltage, both as set and as measured.
    - The Q set-point is a share of VAMax. OpenEMS takes it as a share of WMax.
    - The watchdog accepts a time-out as short as 2 s. OpenEMS writes 60.
    - It takes writes by function 16.
  notes:
    - Its own filters and ramps on P and Q are left as they are.
  vendor_models: [64201, 64202]

model: 64201
max_gap: 125

identity:                                           # the models' lengths
  - {address: 1, values: [52], slow: true}
  - {model: 64202, address: 1, values: [14], slow: true}

measurements:
  p_kw:         {address: 35, type: int16, scale: 0.001, scale_register: {address: 51}, sentinels: [0x8000]}
  q_kvar:       {address: 36, type: int16, scale: 0.001, scale_register: {address: 52}, sentinels: [0x8000]}
  v_ac_v:       {address: 32, scale: 1.7320508, scale_register: {address: 50}, sentinels: [0xFFFF]}
  frequency_hz: {address: 37, scale_register: {address: 53}, sentinels: [0xFFFF]}

status:
  stopped: [&idle {address: 5, values: [5, 11], negate: true}]    # 5 throttled, 11 connected
  fault:   [{address: 5, values: [7, 12]}]                        # 12 awaits an acknowledgement

set_points:
  p_kw:
    address: 9
    scale_register: {address: 46}
    percent_of_register: {model: 121, address: 2, scale: 0.001, scale_register: {model: 121, address: 22}, sentinels: [0xFFFF]}
  q_kvar:
    address: 10
    scale_register: {address: 47}
    percent_of_register: {model: 121, address: 7, scale: 0.001, scale_register: {model: 121, address: 26}, sentinels: [0xFFFF]}

settings:
  - {address: 6, value: 1}                          # Q follows its set-point

watchdog: {address: 8, value: 2, count_s: 1}        # each write restarts it, with this many seconds

pass_on:
  limits:
    - {of: dc_min_v,          model: 64202, address: 8,  scale_register: {model: 64202, address: 6}}
    - {of: discharge_limit_a, model: 64202, address: 9,  scale_register: {model: 64202, address: 7}}
    - {of: dc_max_v,          model: 64202, address: 11, scale_register: {model: 64202, address: 6}}
    - {of: charge_limit_a,    model: 64202, address: 12, scale_register: {model: 64202, address: 7}}
  then: [{model: 64202, address: 15, value: 1}]     # apply
  every_ms: 1000

start:
  - name: connect to the grid
    when: [*idle]
    write: {address: 4, value: 11}
    repeat: true
    until: [{address: 5, values: [5, 11]}]
    within_s: 120
stop:
  - name: switch off
    write: {address: 4, value: 1}
    repeat: true
    until: [{address: 5, values: [1, 2, 7, 8, 12]}]
    within_s: 60
reset:
  - name: acknowledge the fault
    write: {address: 4, value: 1}
    repeat: true
    until: [{address: 5, values: [7, 12], negate: true}]

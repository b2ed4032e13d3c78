name: Sinexcel PWS2-30K/M
about:
  source: The maker's register list v1.06, and the OpenEMS driver batteryinverter.sinexcel.
  sure: Addresses, scales, states and the sign of P.
  unsure:
    - Positive Q, which the maker calls capacitive, raises the voltage, both as set and as measured.
    - The EMS time-out (327) is in seconds. bessd sets it to 2.
    - No BMS is wired to the converter. bessd turns its BMS time-out (329) off.
    - Its grid code allows steps in power. bessd turns its ramp (793) off.
    - Its battery is lithium. bessd sets the float and topping voltages (808, 809) alike, and 810 to 0.
  notes:
    - Any read feeds the EMS time-out, so nothing else may poll the converter.
    - The time-out is a fault. After bessd has been away, it takes `--reset` and `--start`.

write_function: 6

measurements:
  p_kw:         {address: 122, type: int16, scale: 0.01}
  q_kvar:       {address: 123, type: int16, scale: 0.01}
  v_ac_v:       {address: 101, type: int16, scale: 0.1}
  frequency_hz: {address: 107, type: int16, scale: 0.01}

status:
  stopped:
    - &off {address: 32, bits: [2], negate: true}
    - {address: 32, bits: [4]}                      # on an island
  fault:   [{address: 32, bits: [0]}]
  warning: [{address: 32, bits: [1, 5]}]            # an alarm, or derating

set_points:
  p_kw:   {address: 135, scale: 0.1}
  q_kvar: {address: 136, scale: 0.1}

settings:
  - {address: 327, value: 2, count_s: 1, reversion_timer: true, slow: true}
  - {address: 329, value: 0, slow: true}
  - {address: 792, value: 0, slow: true}            # constant Q
  - {address: 793, value: 0, slow: true}            # steps, not a ramp
  - {address: 794, value: 0, slow: true}            # constant power
  - {address: 810, value: 0, slow: true}            # no change from topping to float charge

pass_on:
  limits:
    - {of: charge_limit_a,    address: 811, type: int16, scale: 0.1, at_most: 90}
    - {of: discharge_limit_a, address: 812, type: int16, scale: 0.1, at_most: 90}
    # It keeps these four in this order, from the highest down. All begin at 130 V.
    - {of: dc_max_v,          address: 814, type: int16, scale: 0.1, at_most: 830}
    - {of: dc_max_v,          address: 809, type: int16, scale: 0.1, at_most: 750}    # topping
    - {of: dc_max_v,          address: 808, type: int16, scale: 0.1, at_most: 750}    # float
    - {of: dc_min_v,          address: 813, type: int16, scale: 0.1, at_most: 830}

start:
  - name: choose grid-tied operation
    write: {address: 653, value: 1}
  - name: switch on
    write: {address: 650, value: 1}
    until: [{address: 32, bits: [2]}]
    within_s: 60
stop:
  - name: switch off
    write: {address: 651, value: 1}
    until: [*off]
reset:
  - name: clear the fault
    write: {address: 652, value: 1}
    until: [{address: 32, bits: [0], negate: true}]
    within_s: 10

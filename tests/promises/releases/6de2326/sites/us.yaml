# IEEE 1547 droop and volt-var on a 1 MVA / 2 MWh lithium iron phosphate battery, on a 12.47 kV
# feeder at 60 Hz. The plant is made up, with figures typical of its kind. Try:
#
#   bessd-sim prequalify -c us.yaml
version: 1
name: us

grid:
  nominal_frequency_hz: 60
  nominal_voltage_v: 12470
  source: {kind: pmu, host: 127.0.0.1, port: 4712, idcode: 1}

converter:
  modbus: {host: 127.0.0.1, port: 5020, unit: 1}
  profile: sunspec
  rating_kva: 1000
  nominal_voltage_v: 480
  efficiency: 0.975
  coupling_reactance_ohm: 0.0132
  response_time_s: 0.5
  dc_voltage_v: {min: 840, max: 1100}
  capability:
    curves:                           # volt-var is tested from 0.895 to 1.095 pu, so cover that
      - {v_dc_v: 840, v_ac_v: 408, p_min_kw: -1000, p_max_kw: 1000, s_max_kva: 850, q_upper: [2195, 0, -7.13e-05]}
      - {v_dc_v: 840, v_ac_v: 480, p_min_kw: -1000, p_max_kw: 1000, s_max_kva: 1000, q_upper: [1583, 0, -6.06e-05]}
      - {v_dc_v: 840, v_ac_v: 540, p_min_kw: -1000, p_max_kw: 1000, s_max_kva: 1000, q_upper: [843, 0, -5.39e-05]}
      - {v_dc_v: 1100, v_ac_v: 408, p_min_kw: -1000, p_max_kw: 1000, s_max_kva: 850, q_upper: [4366, 0, -5.45e-05]}
      - {v_dc_v: 1100, v_ac_v: 480, p_min_kw: -1000, p_max_kw: 1000, s_max_kva: 1000, q_upper: [4136, 0, -4.63e-05]}
      - {v_dc_v: 1100, v_ac_v: 540, p_min_kw: -1000, p_max_kw: 1000, s_max_kva: 1000, q_upper: [3716, 0, -4.11e-05]}

battery:                              # seven strings of 300 cells of 306 Ah
  modbus: {host: 127.0.0.1, port: 5021, unit: 1}
  profile: sunspec
  soc_pct: {min: 5, max: 95}
  max_current_a: 1200
  capacity:
    - {current_a: 0, ah: 2140}
  model:
    - {soc_pct: 5, e_v: 920, rs_ohm: 0.0125, r_ohm: [0.0100, 0.0050, 0.0012], c_f: [48000, 6000, 1700]}
    - {soc_pct: 20, e_v: 970, rs_ohm: 0.0103, r_ohm: [0.0066, 0.0033, 0.0008], c_f: [68000, 8500, 2200]}
    - {soc_pct: 60, e_v: 988, rs_ohm: 0.0095, r_ohm: [0.0058, 0.0029, 0.0008], c_f: [78000, 9700, 2200]}
    - {soc_pct: 95, e_v: 1006, rs_ohm: 0.0095, r_ohm: [0.0066, 0.0033, 0.0008], c_f: [73000, 9200, 2200]}

services:
  # The capacity is the rated power. The droop adds to whatever has been dispatched.
  - {kind: ieee1547_droop, capacity_kw: 900}
  # Category B's default curve: up to 0.44 of the converter's rating.
  - {kind: volt_var}

control:
  priority: reactive                  # the standard puts Q first

# Britain's three dynamic services on a 12 MVA / 13 MWh nickel manganese cobalt battery, at 33 kV.
# The plant is made up, with figures typical of its kind. Try:
#
#   bessd-sim prequalify -c britain.yaml --product gb_dc
version: 1
name: britain

grid:
  nominal_frequency_hz: 50
  nominal_voltage_v: 33000
  source: {kind: pmu, host: 127.0.0.1, port: 4712, idcode: 1}

converter:
  modbus: {host: 127.0.0.1, port: 5020, unit: 1}
  profile: sunspec
  rating_kva: 12000
  nominal_voltage_v: 600
  efficiency: 0.975
  coupling_reactance_ohm: 0.0018
  response_time_s: 0.25               # DC and DM must be on their curves within a second
  dc_voltage_v: {min: 1000, max: 1300}
  capability:
    curves:
      - {v_dc_v: 1000, v_ac_v: 540, p_min_kw: -11400, p_max_kw: 11400, s_max_kva: 10800, q_upper: [20053, 0, -5.89e-06]}
      - {v_dc_v: 1000, v_ac_v: 600, p_min_kw: -11400, p_max_kw: 11400, s_max_kva: 12000, q_upper: [14281, 0, -5.30e-06]}
      - {v_dc_v: 1000, v_ac_v: 660, p_min_kw: -11400, p_max_kw: 11400, s_max_kva: 12000, q_upper: [6909, 0, -4.82e-06]}
      - {v_dc_v: 1300, v_ac_v: 540, p_min_kw: -11400, p_max_kw: 11400, s_max_kva: 10800, q_upper: [45509, 0, -4.53e-06]}
      - {v_dc_v: 1300, v_ac_v: 600, p_min_kw: -11400, p_max_kw: 11400, s_max_kva: 12000, q_upper: [42565, 0, -4.08e-06]}
      - {v_dc_v: 1300, v_ac_v: 660, p_min_kw: -11400, p_max_kw: 11400, s_max_kva: 12000, q_upper: [38022, 0, -3.71e-06]}

battery:                              # strings of 308 cells, whose voltage falls with their charge
  modbus: {host: 127.0.0.1, port: 5021, unit: 1}
  profile: sunspec
  soc_pct: {min: 5, max: 95}
  max_current_a: 12000
  capacity:
    - {current_a: 0, ah: 11400}
    - {current_a: 12000, ah: 11100}
  model:
    - {soc_pct: 5, e_v: 1025, rs_ohm: 0.0032, r_ohm: [0.0030, 0.0014, 0.0004], c_f: [150000, 20000, 5000]}
    - {soc_pct: 20, e_v: 1090, rs_ohm: 0.0026, r_ohm: [0.0020, 0.0010, 0.0003], c_f: [220000, 28000, 6500]}
    - {soc_pct: 50, e_v: 1135, rs_ohm: 0.0024, r_ohm: [0.0018, 0.0009, 0.0003], c_f: [250000, 31000, 6500]}
    - {soc_pct: 95, e_v: 1270, rs_ohm: 0.0024, r_ohm: [0.0018, 0.0009, 0.0003], c_f: [250000, 31000, 6500]}

# They are sold in blocks of four hours, from 23:00. The longer a service must last, the less of
# it the store can carry: 15 minutes each way for DC, 30 for DM and 60 for DR.
services:
  - kind: gb_dc
    capacity_kw: 10000
    windows: [{start: "23:00", end: "07:00", time_zone: Europe/London}]
  - kind: gb_dm
    capacity_kw: 7000
    windows: [{start: "07:00", end: "15:00", time_zone: Europe/London}]
  - kind: gb_dr
    capacity_kw: 4000
    windows: [{start: "15:00", end: "23:00", time_zone: Europe/London}]

control:
  priority: active                    # P is what has been sold

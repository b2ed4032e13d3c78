# The four Nordic reserves on a 5 MVA / 4 MWh lithium iron phosphate battery, at 22 kV in Sweden.
# The plant is made up, with figures typical of its kind. Try:
#
#   bessd-sim prequalify -c nordic.yaml --product ffr
version: 1
name: nordic

grid:
  nominal_frequency_hz: 50
  nominal_voltage_v: 22000
  source: {kind: pmu, host: 127.0.0.1, port: 4712, idcode: 1}

converter:
  modbus: {host: 127.0.0.1, port: 5020, unit: 1}
  profile: sunspec
  rating_kva: 5000
  nominal_voltage_v: 630
  efficiency: 0.98
  coupling_reactance_ohm: 0.0048
  response_time_s: 0.3                # FFR must be at full power a second after its trigger
  dc_voltage_v: {min: 1040, max: 1400}
  capability:
    curves:
      - {v_dc_v: 1040, v_ac_v: 567, p_min_kw: -5000, p_max_kw: 5000, s_max_kva: 4500, q_upper: [8019, 0, -1.43e-05]}
      - {v_dc_v: 1040, v_ac_v: 630, p_min_kw: -5000, p_max_kw: 5000, s_max_kva: 5000, q_upper: [5576, 0, -1.29e-05]}
      - {v_dc_v: 1040, v_ac_v: 693, p_min_kw: -5000, p_max_kw: 5000, s_max_kva: 5000, q_upper: [2467, 0, -1.17e-05]}
      - {v_dc_v: 1400, v_ac_v: 567, p_min_kw: -5000, p_max_kw: 5000, s_max_kva: 4500, q_upper: [20140, 0, -1.06e-05]}
      - {v_dc_v: 1400, v_ac_v: 630, p_min_kw: -5000, p_max_kw: 5000, s_max_kva: 5000, q_upper: [19045, 0, -9.55e-06]}
      - {v_dc_v: 1400, v_ac_v: 693, p_min_kw: -5000, p_max_kw: 5000, s_max_kva: 5000, q_upper: [17283, 0, -8.68e-06]}

battery:                              # ten strings of 384 cells of 314 Ah
  modbus: {host: 127.0.0.1, port: 5021, unit: 1}
  profile: sunspec
  soc_pct: {min: 5, max: 95}
  max_current_a: 4000
  capacity:
    - {current_a: 0, ah: 3140}
    - {current_a: 4000, ah: 3060}
  model:
    - {soc_pct: 5, e_v: 1177, rs_ohm: 0.0110, r_ohm: [0.0090, 0.0044, 0.0011], c_f: [54000, 6800, 1900]}
    - {soc_pct: 20, e_v: 1242, rs_ohm: 0.0092, r_ohm: [0.0059, 0.0030, 0.0007], c_f: [76000, 9500, 2400]}
    - {soc_pct: 60, e_v: 1265, rs_ohm: 0.0085, r_ohm: [0.0052, 0.0026, 0.0007], c_f: [87000, 10800, 2400]}
    - {soc_pct: 95, e_v: 1288, rs_ohm: 0.0085, r_ohm: [0.0059, 0.0030, 0.0007], c_f: [81000, 10300, 2400]}

# Products that run at the same time share the power and the energy, and `bessd check` adds them
# up. FCR-N needs an hour each way, which fills this store, so it has the nights to itself.
services:
  - kind: fcr_n
    capacity_kw: 1500
    windows: [{start: "22:00", end: "06:00", time_zone: Europe/Stockholm}]
  - kind: fcr_d_up
    capacity_kw: 2500
    windows: [{start: "06:00", end: "22:00", time_zone: Europe/Stockholm}]
  - kind: fcr_d_down
    capacity_kw: 2500
    windows: [{start: "06:00", end: "22:00", time_zone: Europe/Stockholm}]
  # The seller chooses the level (49.7, 49.6 or 49.5 Hz) and the support time (5 or 30 s).
  - {kind: ffr, capacity_kw: 1200, trigger_hz: 49.6, support_s: 5}

control:
  priority: active                    # P is what has been sold

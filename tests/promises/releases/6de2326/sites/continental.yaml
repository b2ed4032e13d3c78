# Continental FCR on a 2.5 MVA / 1.5 MWh lithium iron phosphate battery, at 10 kV in the
# Netherlands. The plant is made up, with figures typical of its kind. Try:
#
#   bessd-sim prequalify -c continental.yaml
version: 1
name: continental

grid:
  nominal_frequency_hz: 50
  nominal_voltage_v: 10000
  source: {kind: pmu, host: 127.0.0.1, port: 4712, idcode: 1}

converter:
  modbus: {host: 127.0.0.1, port: 5020, unit: 1}
  profile: sunspec
  rating_kva: 2500
  nominal_voltage_v: 690
  efficiency: 0.98
  coupling_reactance_ohm: 0.0114
  response_time_s: 1.0                # slow, but FCR need only start within 2 s
  dc_voltage_v: {min: 1150, max: 1500}
  capability:
    curves:
      - {v_dc_v: 1150, v_ac_v: 621, p_min_kw: -2500, p_max_kw: 2500, s_max_kva: 2250, q_upper: [4178, 0, -2.83e-05]}
      - {v_dc_v: 1150, v_ac_v: 690, p_min_kw: -2500, p_max_kw: 2500, s_max_kva: 2500, q_upper: [2975, 0, -2.55e-05]}
      - {v_dc_v: 1150, v_ac_v: 759, p_min_kw: -2500, p_max_kw: 2500, s_max_kva: 2500, q_upper: [1439, 0, -2.31e-05]}
      - {v_dc_v: 1500, v_ac_v: 621, p_min_kw: -2500, p_max_kw: 2500, s_max_kva: 2250, q_upper: [9558, 0, -2.17e-05]}
      - {v_dc_v: 1500, v_ac_v: 690, p_min_kw: -2500, p_max_kw: 2500, s_max_kva: 2500, q_upper: [8953, 0, -1.95e-05]}
      - {v_dc_v: 1500, v_ac_v: 759, p_min_kw: -2500, p_max_kw: 2500, s_max_kva: 2500, q_upper: [8015, 0, -1.77e-05]}

battery:                              # four strings of 416 cells of 280 Ah
  modbus: {host: 127.0.0.1, port: 5021, unit: 1}
  profile: sunspec
  soc_pct: {min: 5, max: 95}
  max_current_a: 2200
  capacity:
    - {current_a: 0, ah: 1120}
    - {current_a: 2200, ah: 1080}
  model:
    - {soc_pct: 5, e_v: 1275, rs_ohm: 0.030, r_ohm: [0.024, 0.012, 0.003], c_f: [20000, 2500, 700]}
    - {soc_pct: 20, e_v: 1345, rs_ohm: 0.025, r_ohm: [0.016, 0.008, 0.002], c_f: [28000, 3500, 900]}
    - {soc_pct: 60, e_v: 1370, rs_ohm: 0.023, r_ohm: [0.014, 0.007, 0.002], c_f: [32000, 4000, 900]}
    - {soc_pct: 95, e_v: 1395, rs_ohm: 0.023, r_ohm: [0.016, 0.008, 0.002], c_f: [30000, 3800, 900]}

services:
  # It must last 15 minutes each way, and keeps a quarter of its capacity for restoring the charge.
  - {kind: fcr_ce, capacity_kw: 1400}

control:
  period_ms: 200
  priority: active                    # P is what has been sold
